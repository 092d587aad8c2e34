"""The frequency response of a linear problem."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.adaptivity.pattern import first_space
from jaxfem.adaptivity.steps import DEFAULT_RTOL, check_rtol, require_rtol
from jaxfem.analysis import skin
from jaxfem.analysis.harmonic import Frequencies, checked_frequencies, oscillation
from jaxfem.discretisation.data import data_of
from jaxfem.discretisation.stability import may_grow
from jaxfem.discretisation.unbounded import cut_off
from jaxfem.linalg.factors import SOLVERS
from jaxfem.problem.boundaries import Dirichlet
from jaxfem.problem.fields import Numbers, lift_functions
from jaxfem.problem.heat import Heat
from jaxfem.problem.wave import Line, Wave
from jaxfem.solution.response import Response
from jaxfem.tracing.arguments import brief, points, real, require_choice
from jaxfem.tracing.arrays import SOUND_DIGITS, by_numpy, is_traced, leading
from jaxfem.tracing.cautions import warn_of
from jaxfem.tracing.checks import Checks, Report, Status, enforce
from jaxfem.tracing.compiling import is_transformed, stage
from jaxfem.tracing.progress import waiting
from jaxfem.tracing.pytree import changed


def response(
    problem: Line,
    *,
    periods: Numbers | None = None,
    angular_frequencies: Numbers | None = None,
    cells: int | Sequence[int] | None = None,
    mesh: Numbers | None = None,
    like: Any = None,
    degree: int | None = None,
    quadrature: str = "gauss",
    mass: str = "consistent",
    rtol: ArrayLike | None = None,
    probes: Numbers | None = None,
    solver: str = "auto",
    throw: bool = True,
) -> Response:
    """The steady oscillation of a linear `Heat` or `Wave` whose data are amplitudes of exp(iωt).

    Give `periods` or `angular_frequencies`, which are in radians per unit time. The result reads
    like a steady `Solution`, but is complex and has frequency first. The other options are those
    of `solve`. With no mesh it chooses one, under any transformation too, for an error within
    `rtol` of the largest amplitude at each frequency.

    >>> soil = fem.Heat((0, jnp.inf), conductivity=1.5, capacity=3e6, left=fem.Dirichlet(1.0))
    >>> (daily,) = fem.response(soil, periods=86400.0)(0.1)
    >>> print(f"{abs(daily):.3f}, {-jnp.angle(daily) / (2 * jnp.pi) * 24:.2f} h late")
    0.426, 3.26 h late
    """
    require_choice("solver", solver, SOLVERS)
    given = _given(periods, angular_frequencies)
    has_mesh = any(option is not None for option in (cells, mesh, like))
    if has_mesh and rtol is not None:
        raise ValueError("`rtol` has no meaning for a response on a given mesh. Leave it out.")
    problem, kept = _without_time(problem), points(probes, "probes")
    frequencies = checked_frequencies(given, are_periods=periods is not None)
    if isinstance(problem, Heat) and problem._is_infinite:
        problem = cut_off(problem, mesh=mesh, frequencies=frequencies.angular)
    elements = {"degree": degree, "quadrature": quadrature, "mass": mass}
    space = first_space(problem, cells=cells, mesh=mesh, like=like, elements=elements)

    may_rest = is_traced(given) or not np.all(np.isfinite(given) & (given > 0))
    if isinstance(problem, Wave) or (may_rest and may_grow(problem)):  # it may not be definite
        solver = "pivoted"
    solve = functools.partial(oscillation, problem, frequencies, solver=solver, throw=throw)
    with waiting("tracing" if is_transformed() else "solving"):
        if has_mesh:
            result = solve(space, kept)
        else:
            result = _on_a_chosen_mesh(solve, problem, frequencies, elements, rtol, kept)
    shown = result.u, result._history.values
    shown = enforce(result._report, shown) if throw else shown
    u, values = warn_of(result._caution, shown, may_call_back=throw, stacklevel=2)
    history = changed(result._history, values=values)
    return changed(result, u=u, _history=history, _throw=throw, _by_period=periods is not None)


def _given(periods: Numbers | None, angular_frequencies: Numbers | None) -> Array:
    if (periods is None) == (angular_frequencies is None):
        raise ValueError(
            "Give one of `periods` and `angular_frequencies`. For frequencies f in hertz, give "
            "periods=1/f."
        )
    name = "angular_frequencies" if periods is None else "periods"
    given = points(angular_frequencies if periods is None else periods, name)
    assert given is not None
    return given


def _without_time(problem: Line) -> Line:
    """With its functions lifted, and no start or end: an oscillation has forgotten them."""
    if not isinstance(problem, Line):
        raise TypeError(f"The problem must be a Heat or a Wave, not {brief(problem)}.")
    if problem.is_nonlinear:
        raise ValueError(
            "response is for linear problems, and this one radiates or depends on u. Give it the "
            'coefficients of one temperature; or solve it with initial="periodic".'
        )
    for datum in data_of(problem, "t"):
        raise ValueError(
            f"{datum.name} depends on t, but response takes each source and boundary value as the "
            "amplitude of exp(iωt), and each coefficient as constant. Give the amplitude; or solve "
            'with initial="periodic".'
        )
    if isinstance(problem, Wave):
        rest = real(0.0, "initial")
        return lift_functions(changed(problem, initial=rest, velocity=rest, t_end=None))
    if problem._is_infinite and isinstance(problem.right, Dirichlet):
        raise ValueError("An oscillation dies away in an unbounded body. Leave `right` out.")
    return lift_functions(changed(problem, initial=None, t_end=None, repeats=None))


def _on_a_chosen_mesh(
    solve: Callable[..., Response],
    problem: Line,
    frequencies: Frequencies,
    elements: dict[str, Any],
    rtol: ArrayLike | None,
    probes: Array | None,
) -> Response:
    """To fall short is a failure if `rtol` was given, and otherwise a caution."""
    allowed = real(DEFAULT_RTOL if rtol is None else rtol, "rtol")
    degree = elements["degree"] or (1 if elements["quadrature"] == "trapezoid" else 3)
    elements = elements | {"degree": degree}
    highest = by_numpy(lambda each: each.max(), frequencies.angular)
    whole = functools.partial(solve, probes=None, is_estimated=True)
    if is_transformed():
        found = skin.graded(whole, problem, highest, elements)
    else:
        require_rtol(allowed)
        found = skin.refined(whole, problem, highest, elements, float(allowed))
    result = found.response if probes is None else solve(found.space, probes, is_estimated=True)
    if probes is None and found.space.padded:
        grid = result._history.grid
        count = grid.point_count(int(grid.last) - grid.first)
        result = changed(result, x=leading(result.x, count), u=leading(result.u, count, axis=1))
    shortfall = _shortfall(real(found.share, "The error"), allowed)
    result = changed(result, _error=jax.device_put(jax.lax.stop_gradient(found.errors)))
    if rtol is None:
        return changed(result, _caution=result._caution.then(shortfall))
    return changed(result, _report=result._report.then(shortfall))


@stage()
def _shortfall(share: Array, rtol: Array) -> Report:
    checks = Checks()
    check_rtol(rtol, checks)
    checks.require(
        ~(share > rtol + jnp.finfo(rtol.dtype).eps ** SOUND_DIGITS),
        Status.NOT_CONVERGED,
        "The error of the response is about {:.2g} of its amplitude, where rtol = {:g}. Raise "
        "rtol, or give `cells`. Or, if this is under jit, vmap or grad, where the number of cells "
        "is fixed, call response once outside, and pass like= that result.",
        *(share, rtol),
    )
    return checks.report()
