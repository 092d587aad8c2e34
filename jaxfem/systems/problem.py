"""A system c u_t = x^−m (x^m f)_x + s, given by three functions as in MATLAB's pdepe."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.problem.fields import lift_explaining
from jaxfem.tracing.arguments import brief, require_choice
from jaxfem.tracing.indices import require_indices_in_range
from jaxfem.tracing.program import Program
from jaxfem.tracing.pytree import pytree, static


@pytree
class Coupled:
    """Each program returns a row for each of its results, with an entry for each component."""

    equation: Program  # c, f and s of (x, t, u, dudx)
    initial: Program  # of x
    ends: Program  # pl, ql, pr and qr of (xl, ul, xr, ur, t)
    exponent: int = static()

    @property
    def may_jump(self) -> bool:
        return self.equation.may_jump or self.ends.may_jump


def coupled(m: int, pdefun: Callable, icfun: Callable, bcfun: Callable) -> Coupled:
    require_choice("m", m, (0, 1, 2))
    for name, function in {"pdefun": pdefun, "icfun": icfun, "bcfun": bcfun}.items():
        if not callable(function):
            raise TypeError(
                f"{name} must be a function, not {brief(function)}. The order is "
                "pdepe(m, pdefun, icfun, bcfun, xmesh, tspan)."
            )
    point = jax.ShapeDtypeStruct((), jnp.result_type(float))
    initial = lift_explaining(lambda x: _column(icfun(x), "icfun's result"), "icfun", point)
    u = initial.result
    return Coupled(
        equation=_lifted(pdefun, "pdefun", ("c", "f", "s"), u.size, point, point, u, u),
        initial=initial,
        ends=_lifted(bcfun, "bcfun", ("pl", "ql", "pr", "qr"), u.size, point, u, point, u, point),
        exponent=m,
    )


def _lifted(
    function: Callable,
    name: str,
    results: tuple[str, ...],
    count: int,
    *examples: jax.ShapeDtypeStruct,
) -> Program:
    def stacked(*arguments: Array) -> Array:
        given = function(*arguments)
        if not isinstance(given, tuple | list) or len(given) != len(results):
            raise ValueError(f"{name} must return {', '.join(results)}, not {brief(given)}.")
        columns = [_column(v, f"{name}'s {r}") for v, r in zip(given, results, strict=True)]
        for result, column in zip(results, columns, strict=True):
            if len(column) != count:
                raise ValueError(
                    f"{name} returns {result} of shape {column.shape}, but icfun gives {count} "
                    "component(s). Return one entry for each."
                )
        return jnp.stack(columns)

    try:
        program = lift_explaining(stacked, name, *examples)
        require_indices_in_range(stacked, *examples)
    except IndexError as error:
        raise ValueError(
            f"{name} has a bad index: {error}. There are {count} component(s), counted from 0: "
            "MATLAB's u(1) is u[0]."
        ) from error
    return program


def _column(value: object, name: str) -> Array:
    parts = jax.tree.leaves(value)
    try:
        arrays = [jnp.asarray(part) for part in parts]
    except TypeError:
        arrays = []
    if not arrays or any(jnp.iscomplexobj(a) or a.squeeze().ndim > 1 for a in arrays):
        raise ValueError(f"{name} must be a real number or a list of them, not {brief(value)}.")
    return jnp.concatenate([array.astype(float).ravel() for array in arrays])
