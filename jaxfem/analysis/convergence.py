"""How the error falls with the mesh and the step: C₁ hˢ + C₂ kʳ."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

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


@dataclasses.dataclass(frozen=True, eq=False)
class Convergence:
    """`errors` holds "L2", "H1" and "max" over cells (and steps); `s` and `r` are by norm."""

    errors: xarray.Dataset
    s: dict[str, float]
    r: dict[str, float] | None

    def plot(self) -> Figure:
        """The errors against h and against k, on logarithmic axes."""
        from jaxfem.plots.convergence import plot_convergence

        return plot_convergence(self)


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

    given = {"cells": cells} | ({} if steps is None else {"steps": steps})
    axes = {
        name: sorted({whole_number(n, name) for n in np.ravel(counts)})
        for name, counts in given.items()
    }
    least = 3 if exact is None else 2
    if max(map(len, axes.values())) < least:
        raise ValueError(f"An order needs at least {least} different counts of cells or of steps.")
    points, weights, length = _quadrature(problem, axes["cells"][-1], options)
    end = getattr(problem, "t_end", None)

    def sample(function: Any) -> Array:
        """Values, then the slope along each axis."""
        moves = [tuple(jnp.full_like(p, p is q) for p in points) for q in points]
        return jnp.stack(
            [function(*points), *(jax.jvp(function, points, move)[1] for move in moves)]
        )

    study = sweep(lambda: problem, axes, measure=lambda sol: {"sample": sample(sol)}, **options)
    samples = study["sample"].values.reshape(len(axes["cells"]), -1, len(points) + 1, len(weights))
    h = length / np.array(axes["cells"])
    k = np.ones(1) if end is None else float(end - problem.t_start) / np.array(axes["steps"])  # type: ignore[union-attr]
    truth = None
    if exact is not None:
        variables = ("x", "y")[: len(points)]
        field = as_field(exact, "exact", variables if end is None else (*variables, "t"))
        when = {} if end is None else {"t": end}
        truth = np.asarray(
            sample(lambda *p: evaluate(field, **dict(zip(variables, p, strict=True)), **when))
        )

    results: dict[str, Any] = {
        norm: _Analysis(samples, weights, norm).run(h, k, truth) for norm in NORMS
    }
    errors = xarray.Dataset(
        {
            norm: (tuple(axes), found[0].reshape(study.status.shape))
            for norm, found in results.items()
        },
        {**axes, "h": ("cells", h), **({} if end is None else {"k": ("steps", k)})},
    )
    s, r = ({norm: found[i] for norm, found in results.items()} for i in (1, 2))
    return Convergence(errors, s, None if end is None else r)


def _quadrature(
    problem: Any, cells: int, options: dict[str, Any]
) -> tuple[tuple[Array, ...], np.ndarray, float]:
    """Points and weights on the finest mesh, and the domain's length in x."""
    if isinstance(problem, Poisson2D):
        vertices, exponent, count = [np.linspace(*span, cells + 1) for span in problem.domain], 0, 3
    else:
        grid = jax.jit(lambda line, space: make_grid(line, space, Checks()))(
            lift_functions(problem), space_options(problem, cells)
        )
        vertices, exponent, count = (
            [np.unique(grid.vertices)],
            grid.exponent,
            options.get("degree", 1) + 4,
        )
    nodes, weights = element.gauss(count)
    # Points of no weight, just inside each cell's ends, serve the maximum norm.
    nodes, weights = np.r_[1e-9, nodes, 1 - 1e-9], np.pad(weights, 1)
    axes = [(v[:-1] + np.outer(nodes, np.diff(v))).ravel() for v in vertices]
    shares = np.meshgrid(*(np.outer(weights, np.diff(v)) for v in vertices), indexing="ij")
    points = tuple(jnp.asarray(p.ravel()) for p in np.meshgrid(*axes, indexing="ij"))
    return (
        points,
        np.prod(shares, axis=0).ravel() * np.asarray(points[0]) ** exponent,
        np.ptp(vertices[0]),
    )


@dataclasses.dataclass(frozen=True)
class _Analysis:
    """In one norm. The two errors may cancel, so each order is fitted where the other is absent."""

    samples: np.ndarray  # (cells, steps, value and slopes, points)
    weights: np.ndarray
    norm: str

    def size(self, fields: np.ndarray) -> np.ndarray:
        if self.norm == "max":
            return np.abs(fields[..., 0, :]).max(axis=-1)
        return np.sqrt(
            np.sum(fields[..., : 1 if self.norm == "L2" else None, :] ** 2 @ self.weights, -1)
        )

    def run(self, h: np.ndarray, k: np.ndarray, truth: Any) -> tuple[np.ndarray, float, float]:
        solved = np.isfinite(self.samples).all(axis=(2, 3))
        # The finest mesh that has enough stable steps; the finest step suits the most meshes.
        row = max(range(len(h)), key=lambda i: (min(solved[i].sum(), 3), i))
        in_time, k = self.samples[row][solved[row]], k[solved[row]]
        in_space, h = self.samples[solved[:, -1], -1], h[solved[:, -1]]
        r, s = self.order_of_differences(in_time, k), self.order_of_differences(in_space, h)
        rest_in_time, rest_in_space = _remainder(in_time, k, r), _remainder(in_space, h, s)
        if truth is None:
            truth = in_space[-1] + rest_in_space + rest_in_time if len(h) else np.nan
        else:  # the errors themselves give the order, unless the other error swamps them
            spatial = in_space + rest_in_time - truth
            swamped = len(h) > 2 and self.size(spatial[-1]) < self.size(in_space[-1] - truth) / 2
            s = s if swamped else self.slope(spatial, h)
            r = r if len(k) > 2 else self.slope(in_time + rest_in_space - truth, k)
        return self.size(self.samples - truth), s, r

    def is_resolved(self, sizes: np.ndarray) -> np.ndarray:
        floor = 1e3 * jnp.finfo(jnp.result_type(float)).eps
        return sizes > floor * np.nanmax(self.size(self.samples), initial=0)

    def slope(self, errors: np.ndarray, lengths: np.ndarray) -> float:
        sizes = self.size(errors)
        seen = self.is_resolved(sizes)
        return (
            float(np.polyfit(np.log(lengths[seen]), np.log(sizes[seen]), 1)[0])
            if seen.sum() > 1
            else np.nan
        )

    def order_of_differences(self, line: np.ndarray, lengths: np.ndarray) -> float:
        """The p for which successive differences best follow C (hᵢᵖ − hᵢ₊₁ᵖ)."""
        sizes = self.size(np.diff(line, axis=0))
        if (seen := self.is_resolved(sizes)).sum() < 2:
            return np.nan
        orders = np.arange(-2, 12, 1e-3)[:, None] + 5e-4
        model = np.abs(np.diff((lengths / lengths[0]) ** orders))[:, seen]
        return float(orders[np.argmin(np.var(np.log(sizes[seen] / model), axis=1)), 0])


def _remainder(line: np.ndarray, lengths: np.ndarray, order: float) -> np.ndarray | float:
    """What Richardson extrapolation adds to the last of a line of solutions."""
    return (line[-1] - line[-2]) / ((lengths[-2] / lengths[-1]) ** order - 1) if order > 0 else 0.0
