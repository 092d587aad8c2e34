"""The result of a solve on a rectangle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.assembly import element
from jaxfem.problem.fields import Field, FieldLike, as_field, evaluate, lift_functions
from jaxfem.problem.poisson import SIDES
from jaxfem.solution.norms import checked_norm
from jaxfem.solution.result import Result
from jaxfem.tracing.arguments import real
from jaxfem.tracing.arrays import is_traced, search
from jaxfem.tracing.checks import Checks, Report
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import pytree

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


@pytree
class Interpolant:
    """Bilinear between the nodes."""

    axes: tuple[Array, ...]
    values: Array  # (x, y)

    @stage()
    def at(self, x: Array, y: Array) -> tuple[Array, Report]:
        checks, cells, shapes = Checks(), [], []
        for name, points, axis in zip("xy", (x, y), self.axes, strict=True):
            checks.require_within(points, axis, name, "the domain")
            cell = jnp.clip(search(axis, points, "right") - 1, 0, len(axis) - 2)
            cells.append(cell)
            shapes.append(element.shapes(1, (points - axis[cell]) / (axis[cell + 1] - axis[cell])))
        value = sum(
            self.values[cells[0] + i, cells[1] + j] * shapes[0][i] * shapes[1][j]
            for i, j in np.ndindex(2, 2)
        )
        report = checks.report()
        return jnp.where(report.index < 0, value, jnp.nan), report

    @stage("norm", title="the norm")
    def distance(self, exact: Field, norm: str) -> Array:
        points, weights = element.gauss(3)
        x, y = ((axis[:-1] + jnp.outer(points, jnp.diff(axis))).ravel() for axis in self.axes)
        widths, heights = (jnp.outer(weights, jnp.diff(axis)) for axis in self.axes)

        def error(x: Array, y: Array) -> Array:
            u, _ = self.at(x[:, None], y)
            return u - evaluate(exact, x=x[:, None], y=y)

        if norm == "max":
            return jnp.maximum(jnp.abs(error(x, y)).max(), jnp.abs(error(*self.axes)).max())
        squares = error(x, y) ** 2
        for direction in [(x**0, 0 * y), (0 * x, y**0)] if norm == "H1" else ():
            _, slope = jax.jvp(error, (x, y), direction)
            squares += slope**2
        return jnp.sqrt(jnp.sum(jnp.outer(widths, heights) * squares))


@pytree
class Solution2D(Result):
    """The solution of a `Poisson2D`. It is a pytree.

    `u[i, j]` is its value at `x[i]`, `y[j]`; or, with probes, `u[i]` is that at `x[i]`, `y[i]`.
    `inflow` is the heat, per unit depth, that enters through the left, right, bottom and top.
    An iterative solver also gives its `iterations`, its `omega` and its `residuals`.

    >>> plate = fem.Poisson2D(((0, 1), (0, 2)), left=fem.Dirichlet(1.0), right=fem.Dirichlet(0.0))
    >>> sol = fem.solve(plate, cells=(4, 4))
    >>> print(f"{sol(0.3, 1.7):.1f} {sol.inflow[0]:.1f}")
    0.7 2.0
    """

    x: Array
    y: Array
    u: Array
    inflow: Array
    iterations: Array | None
    omega: Array | None
    _residuals: Array | None
    _interpolant: Interpolant

    @property
    def residuals(self) -> Array | None:
        """Relative to the first, which is included. In a batch or under `jit`, NaN pads it."""
        if self._residuals is None or is_traced(self.iterations) or self._residuals.ndim > 1:
            return self._residuals
        return self._residuals[: np.asarray(self.iterations).item() + 1]

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """u at `x` and `y`, which broadcast together."""
        read = self._stacked(Interpolant.at, None, None)
        return self._enforced(*read(self._interpolant, real(x, "x", None), real(y, "y", None)))

    def error(self, exact: FieldLike, norm: str = "L2") -> Array:
        """The "L2", "H1" or "max" norm of u − exact."""
        field, norm = lift_functions(as_field(exact, "exact", ("x", "y"))), checked_norm(norm)
        return self._stacked(lambda u: u.distance(field, norm))(self._interpolant)

    def to_xarray(self) -> xarray.Dataset:
        from jaxfem.solution.datasets import as_dataset

        dims = ("x", "y") if self.u.ndim == 2 else ("probe",)
        variables: dict[str, Any] = {"u": (dims, self.u), "inflow": ("side", self.inflow)}
        if self.iterations is not None:
            variables |= {"residual": ("iteration", self.residuals), "omega": ((), self.omega)}
        coords = {"x": (dims[0], self.x), "y": (dims[-1], self.y), "side": ("side", SIDES)}
        return as_dataset(self, variables, coords)

    def plot(
        self, *, overlay: Solution2D | FieldLike | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw contours, with those of `overlay` dashed."""
        from jaxfem.solution.pictures import draw

        return draw(self._labelled(), "contours", overlay, ax)

    def _labelled(self) -> xarray.DataArray:
        """u at all the nodes, whatever the probes."""
        from jaxfem.solution.datasets import as_array

        x, y = self._interpolant.axes
        return as_array(self, self._interpolant.values, x=x, y=y)

    def __repr__(self) -> str:
        return self._printed(
            "Solution2D",
            x=self.x,
            y=self.y,
            u=self.u,
            inflow=self.inflow,
            iterations=self.iterations,
        )
