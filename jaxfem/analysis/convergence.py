"""How the error falls with the mesh and the step: C₁ hˢ + C₂ kʳ."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element
from jaxfem.discretisation.discretise import make_grid
from jaxfem.discretisation.options import space_options
from jaxfem.problem.fields import FieldLike, as_field, evaluate, lift_functions
from jaxfem.problem.poisson import Poisson2D
from jaxfem.problem.wave import Line
from jaxfem.solution.norms import NORMS
from jaxfem.sweeps.sweep import sweep
from jaxfem.tracing.arguments import whole_number
from jaxfem.tracing.checks import Checks

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_INSET = 1e-9  # of a cell: points of no weight, just inside its ends, serve the maximum norm
_ROUND_OFF = 1e3  # in eps of the solution's norm; a smaller error shows no order
_TRIAL_ORDERS = np.arange(-2, 12, 1e-3)[:, None] + 5e-4  # they miss 0, where all hᵖ are equal


@dataclasses.dataclass(frozen=True, eq=False)
class Convergence:
    """`errors` holds "L2", "H1" and "max" over cells (and steps); `s` and `r` are by norm."""

    errors: xarray.Dataset
    s: dict[str, float]
    r: dict[str, float] | None

    def plot(self) -> Figure:
        """The errors against h and against k, on logarithmic axes."""
        from matplotlib import pyplot

        from jaxfem.plots.convergence import draw_convergence

        return draw_convergence(pyplot.figure(), self.errors, s=self.s, r=self.r)


def convergence(
    problem: Line | Poisson2D,
    cells: Sequence[int],
    steps: Sequence[int] | None = None,
    exact: FieldLike | None = None,
    **options: Any,
) -> Convergence:
    """Solve at every count of `cells` and `steps`, as one sweep, and fit the orders s and r.

    Errors are those at the final time. Without `exact` they are estimated by Richardson
    extrapolation, which needs three counts of each. An order is NaN where the errors are
    round-off, or the counts too few. `options` go to `solve`.

    >>> fin = fem.Heat((0, 1), reaction=3.0, right=fem.Dirichlet(1.0))
    >>> print({norm: round(s, 1) for norm, s in fem.convergence(fin, [8, 16, 32]).s.items()})
    {'L2': 2.0, 'H1': 1.0, 'max': 1.9}
    """
    import xarray

    if getattr(problem, "_is_infinite", False):
        raise ValueError(
            "convergence does not support an unbounded body, over which a norm has no meaning. "
            "Leave `cells` out of solve, and read its estimated_error."
        )
    given = {"cells": cells} | ({} if steps is None else {"steps": steps})
    axes = {name: sorted({whole_number(n, name) for n in np.ravel(given[name])}) for name in given}
    least = 3 if exact is None else 2
    if max(map(len, axes.values())) < least:
        raise ValueError(f"An order needs at least {least} different counts of cells or of steps.")
    rule = _Quadrature(problem, axes["cells"][-1], options.get("degree", 1))
    study = sweep(lambda: problem, axes, measure=lambda u: {"sample": rule.sample(u)}, **options)
    samples = study["sample"].values.reshape(len(axes["cells"]), -1, *study["sample"].shape[-2:])

    h, k, final = rule.length / np.array(axes["cells"]), np.ones(1), {}
    if not isinstance(problem, Poisson2D) and problem.t_end is not None:
        k = float(problem.t_end - problem.t_start) / np.array(axes["steps"])
        final = {"t": problem.t_end}
    truth = None if exact is None else np.asarray(rule.sample_exact(exact, **final))
    fits = {norm: _ErrorAnalysis(samples, rule.weights, norm).fit(h, k, truth) for norm in NORMS}
    errors = xarray.Dataset(
        {norm: (tuple(axes), fit.errors.reshape(study.status.shape)) for norm, fit in fits.items()},
        {**axes, "h": ("cells", h), **({"k": ("steps", k)} if final else {})},
    )
    r = {norm: fit.r for norm, fit in fits.items()} if final else None
    return Convergence(errors=errors, s={norm: fit.s for norm, fit in fits.items()}, r=r)


class _Quadrature:
    """Gauss's rule on the finest mesh, at whose points all solutions are compared."""

    def __init__(self, problem: Line | Poisson2D, cells: int, degree: int) -> None:
        if isinstance(problem, Poisson2D):
            vertices, exponent = [np.linspace(*span, cells + 1) for span in problem.domain], 0
            nodes, weights = element.gauss(3)  # exact for the square of a quadratic
        else:
            grid_of = jax.jit(lambda line, space: make_grid(line, space, Checks()))
            grid = grid_of(lift_functions(problem), space_options(problem, cells))
            vertices, exponent = [np.unique(grid.vertices)], grid.exponent
            nodes, weights = element.gauss(degree + 4)  # as for a solution's own error
        nodes, weights = np.r_[_INSET, nodes, 1 - _INSET], np.pad(weights, 1)
        axes = [(v[:-1] + np.outer(nodes, np.diff(v))).ravel() for v in vertices]
        shares = np.meshgrid(*(np.outer(weights, np.diff(v)) for v in vertices), indexing="ij")
        self.points = tuple(jnp.asarray(p.ravel()) for p in np.meshgrid(*axes, indexing="ij"))
        self.weights = np.prod(shares, axis=0).ravel() * np.asarray(self.points[0]) ** exponent
        self.length = np.ptp(vertices[0])  # of the domain in x

    def sample(self, function: Callable[..., Array]) -> Array:
        """A row of values, then one of slopes along each axis."""
        directions = [tuple(jnp.full_like(p, p is q) for p in self.points) for q in self.points]
        derivatives = (jax.jvp(function, self.points, direction) for direction in directions)
        return jnp.stack([function(*self.points), *(slope for _, slope in derivatives)])

    def sample_exact(self, exact: FieldLike, **time: Array) -> Array:
        names = ("x", "y")[: len(self.points)]
        field = as_field(exact, "exact", (*names, *time))
        return self.sample(lambda *p: evaluate(field, **dict(zip(names, p, strict=True)), **time))


class _Estimate(NamedTuple):
    errors: np.ndarray  # (cells, steps)
    s: float
    r: float


class _ErrorAnalysis:
    """In one norm. The two errors may cancel, so each order is fitted where the other is absent."""

    def __init__(self, samples: np.ndarray, weights: np.ndarray, norm: str) -> None:
        self.samples = samples  # (cells, steps, value and slopes, points)
        self.weights, self.kind = weights, norm
        largest = np.nanmax(self.norm(samples), initial=0)
        self.round_off = _ROUND_OFF * jnp.finfo(float).eps * largest

    def fit(self, h: np.ndarray, k: np.ndarray, truth: np.ndarray | float | None) -> _Estimate:
        solved = np.isfinite(self.samples).all(axis=(2, 3))
        # The finest mesh that has three stable steps; the finest step suits the most meshes.
        row = max(range(len(h)), key=lambda i: (min(solved[i].sum(), 3), i))
        in_time, k = self.samples[row][solved[row]], k[solved[row]]
        in_space, h = self.samples[solved[:, -1], -1], h[solved[:, -1]]
        r, s = self.order_of_differences(in_time, k), self.order_of_differences(in_space, h)
        rest_in_time, rest_in_space = _remainder(in_time, k, r), _remainder(in_space, h, s)
        if truth is None:
            truth = in_space[-1] + rest_in_space + rest_in_time if len(h) else np.nan
        else:  # the errors themselves give the order, unless that in time is over half of them
            spatial = in_space + rest_in_time - truth
            swamped = len(h) > 2 and self.norm(spatial[-1]) < self.norm(in_space[-1] - truth) / 2
            s = s if swamped else self.order_of_errors(spatial, h)
            r = r if len(k) > 2 else self.order_of_errors(in_time + rest_in_space - truth, k)
        return _Estimate(errors=self.norm(self.samples - truth), s=s, r=r)

    def norm(self, fields: np.ndarray) -> np.ndarray:
        if self.kind == "max":
            return np.abs(fields[..., 0, :]).max(axis=-1)
        counted = fields[..., :1, :] if self.kind == "L2" else fields
        return np.sqrt(np.sum(counted**2 @ self.weights, axis=-1))

    def order_of_errors(self, errors: np.ndarray, lengths: np.ndarray) -> float:
        """The p for which the errors best follow C hᵖ."""
        sizes = self.norm(errors)
        if (resolved := sizes > self.round_off).sum() < 2:
            return np.nan
        slope, _ = np.polyfit(np.log(lengths[resolved]), np.log(sizes[resolved]), deg=1)
        return float(slope)

    def order_of_differences(self, solutions: np.ndarray, lengths: np.ndarray) -> float:
        """The p for which successive differences best follow C (hᵢᵖ − hᵢ₊₁ᵖ)."""
        sizes = self.norm(np.diff(solutions, axis=0))
        if (resolved := sizes > self.round_off).sum() < 2:
            return np.nan
        model = np.abs(np.diff((lengths / lengths[0]) ** _TRIAL_ORDERS))[:, resolved]
        return float(_TRIAL_ORDERS[np.argmin(np.var(np.log(sizes[resolved] / model), axis=1)), 0])


def _remainder(line: np.ndarray, lengths: np.ndarray, order: float) -> np.ndarray | float:
    """What Richardson extrapolation adds to the last of a line of solutions."""
    return (line[-1] - line[-2]) / ((lengths[-2] / lengths[-1]) ** order - 1) if order > 0 else 0.0
