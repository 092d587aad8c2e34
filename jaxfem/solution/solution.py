"""The result of a solve on a line."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.problem.fields import FieldLike, Numbers, as_field, lift_functions
from jaxfem.solution.balance import Balance, heat_balance
from jaxfem.solution.history import History
from jaxfem.solution.norms import checked_norm
from jaxfem.solution.readings import (
    caution_if_unsettled,
    checked_layer,
    read_distance,
    read_mean,
    read_points,
)
from jaxfem.solution.result import OnALine, Result
from jaxfem.tracing.arguments import real, require_choice
from jaxfem.tracing.arrays import Side, by_numpy, is_traced, leading
from jaxfem.tracing.cautions import warn_of
from jaxfem.tracing.pytree import T, changed, pytree

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


@pytree
class Solution(Result, OnALine):
    """The solution of a problem on a line. It is a pytree.

    `u` holds its values at the times `t` (first axis; none if steady) and the points `x`.

    >>> wall = fem.Heat((0, 1), left=fem.Dirichlet(20.0), right=fem.Dirichlet(0.0))
    >>> sol = fem.solve(wall, cells=4)
    >>> print(f"{sol(0.3):.1f} {sol.flux(0.3):.1f} {sol.inflow[1]:.1f}")
    14.0 20.0 -20.0
    """

    x: Array  # (points,)
    t: Array | None  # (times,)
    u: Array  # (times, points)
    _history: History
    t_stop: Array | None = None  # when `until` was met, or infinity if it never was
    _error: Array | None = None
    _unsettled: Array | None = None  # rows (from, to): times that the chosen mesh does not resolve

    @property
    def estimated_error(self) -> Array:
        """The largest error in `u` from what `solve` chose: the mesh, the steps or a basis."""
        if self._error is not None:
            return self._error
        if not self._history.discrete.is_adaptive:
            raise AttributeError(
                "With the mesh and the steps given, no error is estimated. Use `convergence`."
            )
        return self._stacked(History.step_error)(self._history)

    @property
    def inflow(self) -> Array:
        """Heat per area into each end (last axis: left, right), at the output times."""
        return self._at_output_times(History.inflow)

    @property
    def reservoir(self) -> Array:
        """The value of the `Reservoir` at each end, shaped like `inflow`; or NaN for none."""
        return self._at_output_times(History.reservoir)

    @property
    def balance(self) -> Balance:
        """Where the heat came from and how much is stored. Finding it repeats the march."""
        self._require_wave(False, "balance")
        return self._at_output_times(heat_balance)

    @property
    def velocity(self) -> Array:
        """u_t of a wave, shaped like `u`. Finding it repeats the march."""
        self._require_wave(True, "velocity")
        return leading(self._at_output_times(History.velocity), self.x.shape[-1], axis=-1)

    @property
    def energy(self) -> Array:
        """Of a wave at the output times: kinetic, elastic, and that in springs at its ends."""
        self._require_wave(True, "energy")
        return self._at_output_times(History.energy)

    def _at_output_times(self, read: Callable[[History], T]) -> T:
        """What is `read` from the history, without the padding that follows those times."""
        found, axis = self._stacked(read)(self._history), jnp.ndim(self._report.index)
        if (t := self.t) is None:
            return found
        return jax.tree.map(lambda rows: leading(rows, t.shape[-1], axis), found)

    @property
    def _is_wave(self) -> bool:
        return self._history.discrete.system.is_wave

    def _require_wave(self, wanted: bool, name: str) -> None:
        if self._is_wave != wanted:
            other = "balance" if wanted else "energy"
            raise AttributeError(f"The solution of this equation has no `{name}`. See `{other}`.")

    def __call__(self, x: ArrayLike, t: ArrayLike | None = None, side: Side | None = None) -> Array:
        """u at `x` and `t`, which broadcast together. `t` defaults to the last output time.

        At a contact `side` picks "left" or "right"; the default is the right.
        """
        return self._read("value", x, t, side)

    def flux(self, x: ArrayLike, t: ArrayLike | None = None, side: Side | None = None) -> Array:
        """Heat per area along +x. Where it jumps, `side` picks one; the default is the mean."""
        return self._read("flux", x, t, side)

    def mean(self, t: ArrayLike | None = None, layer: int | None = None) -> Array:
        """Of u by volume, in the body or a `layer`, counted from 0; at `t` or the last time."""
        discrete = self._history.discrete
        if discrete.output.probes is not None:
            raise ValueError("A mean needs u everywhere. Solve again without `probes`.")
        number = None if layer is None else checked_layer(layer, discrete.layer_count)
        if discrete.grid.readable_to is not None and number in (None, discrete.layer_count - 1):
            raise ValueError(
                "An unbounded body has no mean. Give the number of a finite `layer`; or for what "
                "the body has taken up, read balance.stored."
            )
        return self._checked(lambda history, t: read_mean(history, t, number), t, ndim=None)

    def error(self, exact: FieldLike, norm: str = "L2", t: ArrayLike | None = None) -> Array:
        """The "L2", "H1" or "max" norm of u − exact, weighted by x^m, at the last time or `t`."""
        norm = checked_norm(norm)
        if self._history.output.probes is not None:
            raise ValueError("An error norm needs u everywhere. Solve again without `probes`.")
        field = lift_functions(as_field(exact, "exact", ("x",) if self.t is None else ("x", "t")))
        return self._checked(lambda history, t: read_distance(history, field, t, norm), t, ndim=0)

    def to_xarray(self) -> xarray.Dataset:
        """`u`, `inflow`, and the balance or the motion, labelled by t and x."""
        from jaxfem.solution.datasets import solution_dataset

        return solution_dataset(self)

    def plot(
        self,
        kind: str | None = None,
        *,
        times: Numbers | None = None,
        overlay: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw "profiles" along x, "histories" in t (the default with probes) or a "map" of both.

        "reservoir" draws the values of the reservoirs in t.
        Profiles are drawn at `times`; by default, at up to six at which they differ most.
        `overlay` is another solution or a function, or a (name, either) pair, to draw dashed.
        """
        from jaxfem.solution.pictures import plot_line

        return plot_line(self, kind, times, overlay, ax)

    def animate(self, path: str | Path, *, overlay: Any = None, frames: int = 60) -> None:
        """Write the profile over time to a .gif, or with ffmpeg to an .mp4."""
        from jaxfem.solution.pictures import animate

        animate(self, Path(path), overlay, frames)

    def __repr__(self) -> str:
        title = f"Solution on {self._elements_in_words}"
        return self._printed(
            title, t=self.t, x=self.x, u=self.u, t_stop=self.t_stop, estimated_error=self._error
        )

    def _read(self, what: str, x: ArrayLike, t: ArrayLike | None, side: Side | None) -> Array:
        if side is not None:
            require_choice("side", side, ("left", "right"))
        x = real(x, "x", None)
        return self._checked(lambda history, t: read_points(history, x, t, what, side), t, None)

    def _checked(self, read: Callable[..., Any], t: ArrayLike | None, ndim: int | None) -> Array:
        if t is not None and self.t is None:
            raise ValueError("A steady solution has no time. Leave `t` out.")
        axis = 0 if t is None else None
        if t is not None:
            t = real(t, "t", ndim)
        elif self.t is None:
            t = real(np.zeros(jnp.shape(self._report.index)), "t", None)
        else:
            t = real((self.t if is_traced(self.t) else np.asarray(self.t))[..., -1], "t", None)
        reading = self._enforced(*self._stacked(read, axis)(self._history.for_reading, t))
        if self._unsettled is None:
            return reading
        caution = caution_if_unsettled(self._unsettled, t)
        return warn_of(caution, reading, may_call_back=self._throw, stacklevel=4)


def read_at_a_point(solution: Solution) -> None:
    """As most callers next do. While a solve waits for its compilation, this can begin its own."""
    solution(0.0)


def at_levels(solution: Solution, rows: np.ndarray) -> Solution:
    """A solution that kept every level, showing only some."""
    assert solution.t is not None
    t, u = by_numpy(lambda t, u: (t[rows], u[rows]), solution.t, solution.u)
    # The history keeps its number of output times, so that what is read from it compiles once.
    padded = np.pad(rows, (0, len(solution._history.output.levels) - len(rows)), "edge")
    history = solution._history.showing(by_numpy(lambda times: times[padded], solution.t))
    return changed(solution, t=t, u=u, _history=history)


def without_padding(solution: Solution, cells: int, levels: int | None = None) -> Solution:
    """Showing the nodes of so many `cells`, contacts included, or its probes; and its `levels`."""
    grid, points = solution._history.grid, len(solution.x)
    if solution._history.output.probes is None:
        points = grid.point_count(cells)
    shapes: dict[str, tuple[int, ...]] = {"x": (points,), "u": (points,)}
    if solution.t is not None:
        levels = levels or len(solution.t)
        shapes |= {"t": (levels,), "u": (levels, points)}
    names = [name for name, shape in shapes.items() if getattr(solution, name).shape != shape]

    def cut(*arrays: Any) -> dict[str, Any]:
        return {n: a[tuple(map(slice, shapes[n]))] for n, a in zip(names, arrays, strict=True)}

    return changed(solution, **by_numpy(cut, *(getattr(solution, name) for name in names)))
