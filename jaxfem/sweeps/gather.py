"""Collect the tiles of a sweep into one labelled result."""

import warnings
from collections import Counter

import numpy as np
import xarray

from jaxfem.adaptivity.steps import DEFAULT_RTOL
from jaxfem.sweeps.arrays import ArrayMember
from jaxfem.sweeps.axes import RESERVED
from jaxfem.sweeps.batches import Batch
from jaxfem.sweeps.member import require_same_shape
from jaxfem.sweeps.tiles import Tile, inexact
from jaxfem.tracing.checks import Status
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.pytree import changed

ESTIMATE = "estimated_error"
MESHES_DIFFER = (
    "The members have different meshes, so u at their nodes cannot share one table. "
    "Give `probes` (points to keep u at) or `measure`."
)
# When all members fail in one of these ways, the call is wrong and not their values.
_MISTAKES = (Status.INVALID_MESH, Status.TABLE_TOO_SHORT, Status.OUTSIDE_DOMAIN)
_ROUND_OFF = 1e-14  # relative, between coordinates that count as the same


class Gathered:
    """Results by member. Tiles may arrive in any order."""

    def __init__(self, batches: list[Batch]) -> None:
        first = batches[0]
        axes, example = first.axes, first.example
        self.batches, self.axes, self.names_of_u = batches, axes, first.names_of_u
        self.measure = first.template.measure
        _require_distinct_names(first)
        times = len(example.coordinates.get("t", ()))
        floats = times + sum(
            r.size * (2 if r.dtype.kind == "c" else 1) for r in example.results.values()
        )
        what = f"The result of {axes.count} members"
        fix = "Keep less with `probes`, `times` or `measure`"
        require_memory(8.0 * floats * axes.count, what, fix, on_device=False)
        self.results = {
            name: np.empty((axes.count, *result.shape), inexact(result.dtype))
            for name, result in example.results.items()
        }
        self.t = np.empty((axes.count, times))
        self.status = np.zeros(axes.count, np.int32)
        self.errors = None if example.errors is None else np.empty((axes.count, 2))
        self.misses = np.zeros(axes.count, bool)  # their tolerance, though they were solved
        self.done = np.zeros(axes.count, bool)
        self.points: dict[str, np.ndarray] = {}
        space = [name for name in example.coordinates if name != "t"]
        are_pairs = len(space) == 2 and example.results["u"].ndim == 1
        self.dim_of = {name: "probe" if are_pairs else name for name in space}
        self.meshes_differ = False
        self.failures: dict[int, tuple[int, str]] = {}  # by status: its first member, and why
        self.caution = ""

    def add(self, tile: Tile) -> None:
        members, failed = tile.members, tile.status != 0
        self.done[members] = True
        self.status[members] = tile.status
        for name, result in tile.results.items():
            require_same_shape(name, {result.shape[1:], self.results[name].shape[1:]})
            self.results[name][members] = result
            self.results[name][members[failed]] = np.nan
        if self.errors is not None:
            self.errors[members], self.misses[members] = tile.errors, tile.misses
        self.caution = self.caution or tile.caution
        if failed.any():
            messages = {int(tile.status[failed][0]): tile.failure} | tile.other_failures
            for code, message in messages.items():
                failure = int(members[tile.status == code][0]), message
                self.failures[code] = min(self.failures.get(code, failure), failure)
        for name, rows in tile.coordinates.items():
            if name == "t":
                self.t[members] = rows
            elif len(meshes := rows[~failed]):
                self.meshes_differ |= not _same(meshes, self.points.setdefault(name, meshes[0]))
        if self.meshes_differ and self.measure is None:
            raise ValueError(MESHES_DIFFER)

    def warn_of_failures(self) -> None:
        if self.caution:
            warnings.warn(self.caution, stacklevel=3)
        if not self.failures:
            return
        (member, message), *others = sorted(self.failures.values())
        if np.isin(self.status, _MISTAKES).all():
            raise ValueError(message)
        counts = Counter(self.status[self.status != 0].tolist())
        kinds = ", ".join(f"{n} {Status(code).name.lower()}" for code, n in counts.items())
        more = "".join(
            f" The first with the status {Status(self.status[other]).name.lower()} has "
            f"{self._values_of(other)}: {why}"
            for other, why in others
        )
        warnings.warn(
            f"{counts.total()} of {self.axes.count} members failed and hold NaN ({kinds}). "
            f"The first has {self._values_of(member)}: {message}{more}",
            stacklevel=3,
        )

    def flag_misses(self, *, strict: bool) -> None:
        """To miss a tolerance that was asked for is to fail; to miss the default, a warning."""
        if self.errors is None or not len(missed := np.flatnonzero(self.misses)):
            return
        if strict:
            self.status[missed] = Status.NOT_CONVERGED
            for result in self.results.values():
                result[missed] = np.nan
        error, allowed = self.errors[missed[0]]
        size = f"is about {error:.2g}" if np.isfinite(error) else "cannot be estimated"
        warnings.warn(
            f"The error of {len(missed)} of {self.axes.count} members could not be brought below "
            + ("rtol, so they hold NaN (not_converged)." if strict else f"rtol = {DEFAULT_RTOL:g}.")
            + f" The first has {self._values_of(missed[0])}: its error {size}, where {allowed:.2g} "
            "is allowed. Raise rtol, or give `cells` and `steps` yourself.",
            stacklevel=3,
        )

    def _values_of(self, member: int) -> str:
        return ", ".join(f"{a.name}={self.axes.values(a, member)}" for a in self.axes.all)

    def explain_empty_measures(self) -> None:
        """In a batch, asking for a point that was not kept gives NaN. One member can say why."""
        if self.measure is None or not len(solved := np.flatnonzero(self.status == 0)):
            return
        if any(np.isnan(self.results[n]).all() for n in self.results.keys() - self.names_of_u):
            batch = next(batch for batch in self.batches if solved[0] in batch.members)
            solution = batch.template.solve(self.axes.numbers(solved[0]), padded=False)
            self.measure(changed(solution, _throw=True))

    def dataset(self) -> xarray.Dataset:
        dropped = self.names_of_u if self.meshes_differ else ()
        variables = {name: self._variable(name) for name in self.results if name not in dropped}
        coordinates = self.axes.coordinates()
        if self.errors is not None:
            estimates = self.errors[:, 0].reshape(self.axes.shape)
            variables[ESTIMATE] = xarray.Variable(self.axes.dims, estimates)
        if self.names_of_u & variables.keys():
            coordinates |= {name: ((self.dim_of[name],), x) for name, x in self.points.items()}
        if self.t.size:
            rows = self.t if self.status.all() else self.t[self.status == 0]
            if _same(rows, rows[0]):
                coordinates["t"] = (("t",), rows[0])
            else:
                name = "time"
                while name in (*coordinates, *variables):
                    name += "_"
                coordinates[name] = ((*self.axes.dims, "t"), self.t.reshape(*self.axes.shape, -1))
        flags = {
            "flag_values": np.array(list(Status), np.int32),
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        }
        status = xarray.Variable(self.axes.dims, self.status.reshape(self.axes.shape), flags)
        return xarray.Dataset({**variables, "status": status}, coordinates)

    def _variable(self, name: str) -> xarray.Variable:
        """A result over the axes, then time and space if it is u's, then `name`_1 and so on."""
        result, dims = self.results[name], []
        if name in self.names_of_u:
            dims = ["t"] * bool(self.t.size) + list(dict.fromkeys(self.dim_of.values()))
        dims += [f"{name}_{i}" for i in range(len(dims) + 1, result.ndim)]
        shape = self.axes.shape + result.shape[1:]
        return xarray.Variable((*self.axes.dims, *dims), result.reshape(shape))


def _require_distinct_names(batch: Batch) -> None:
    example, of_axes = batch.example, {*batch.axes.dims, *batch.axes.coordinates()}
    own = {*example.coordinates, *([] if example.errors is None else [ESTIMATE])}
    users = {name: each for name, each in example.results.items() if name not in batch.names_of_u}
    taken = {*own, *of_axes, *RESERVED}
    if isinstance(batch.template, ArrayMember):
        dims = {f"{name}_{i + 1}" for name, each in users.items() for i in range(each.ndim)}
        own, taken = dims, {"status", *of_axes, *dims}
    for name in sorted(users.keys() & taken):
        origin = batch.template.ORIGIN
        raise ValueError(f"{origin} cannot return the name {name!r}: it is taken. Rename it.")
    for name in sorted(own & of_axes):
        raise ValueError(f"An axis cannot be named {name!r}: the result uses that. Rename it.")


def _same(rows: np.ndarray, first: np.ndarray) -> bool:
    return bool(np.abs(rows - first).max() <= _ROUND_OFF * np.abs(first).max())
