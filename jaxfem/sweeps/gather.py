"""Collect the tiles of a sweep into one labelled result."""

import warnings
from collections import Counter

import numpy as np
import xarray

from jaxfem.sweeps.axes import RESERVED, Axes
from jaxfem.sweeps.member import Outcome, require_same_shape
from jaxfem.sweeps.tiles import Tile
from jaxfem.tracing.checks import Status
from jaxfem.tracing.memory import require_memory

MESHES_DIFFER = (
    "The members have different meshes, so u at their nodes cannot share one table. "
    "Give `probes` (points to keep u at) or `measure`."
)
# When all members fail in one of these ways, the call is wrong and not their values.
_MISTAKES = (Status.INVALID_MESH, Status.TABLE_TOO_SHORT, Status.OUTSIDE_DOMAIN)


class Gathered:
    """Results by member. Tiles may arrive in any order."""

    def __init__(self, axes: Axes, example: Outcome, of_u: set[str], needs_u: bool) -> None:
        self.axes, self.of_u, self.needs_u = axes, of_u, needs_u
        for name in example.results.keys() - {"u"}:
            if name in (*RESERVED, *axes.dims, *axes.coordinates()):
                raise ValueError(
                    f"measure cannot return the name {name!r}: it is taken. Rename it."
                )
        if "y" in example.points and "y" in axes.dims:
            raise ValueError("An axis cannot be named 'y': the result uses that. Rename it.")
        self.times = 0 if example.t is None else len(example.t)
        floats = sum(result.size for result in example.results.values()) + self.times
        require_memory(
            8.0 * floats * axes.count,
            f"The result of {axes.count} members",
            "Keep less with `probes`, `times` or `measure`",
            on_device=False,
        )
        self.results = {
            name: np.empty((axes.count, *result.shape), np.result_type(result.dtype, np.float32))
            for name, result in example.results.items()
        }
        self.t = np.empty((axes.count, self.times))
        self.status = np.zeros(axes.count, np.int32)
        self.done = np.zeros(axes.count, bool)
        self.points: dict[str, np.ndarray] = {}
        self.along = {name: name for name in example.points}
        if len(self.along) == 2 and example.results["u"].ndim == 1:
            self.along = dict.fromkeys(self.along, "probe")
        self.meshes_differ = False
        self.failure: tuple[int, str] | None = None
        self.caution = ""

    def add(self, tile: Tile) -> None:
        members, failed = tile.members, tile.status != 0
        self.done[members] = True
        self.status[members] = tile.status
        for name, result in tile.results.items():
            require_same_shape(name, {result.shape[1:], self.results[name].shape[1:]})
            self.results[name][members] = result
            self.results[name][members[failed]] = np.nan
        if tile.t is not None:
            self.t[members] = tile.t
        self.caution = self.caution or tile.caution
        if failed.any():
            failure = int(members[failed][0]), tile.failure
            self.failure = min(self.failure or failure, failure)
        for name, points in tile.points.items() if not failed.all() else ():
            meshes = points[~failed]
            self.meshes_differ |= not _same(meshes, self.points.setdefault(name, meshes[0]))
        if self.meshes_differ and self.needs_u:
            raise ValueError(MESHES_DIFFER)

    def tell_of_failures(self) -> None:
        if self.caution:
            warnings.warn(self.caution, stacklevel=3)
        if self.failure is None:
            return
        member, message = self.failure
        if np.isin(self.status, _MISTAKES).all():
            raise ValueError(message)
        counts = Counter(self.status[self.status != 0].tolist())
        kinds = ", ".join(f"{n} {Status(code).name.lower()}" for code, n in counts.items())
        warnings.warn(
            f"{counts.total()} of {self.axes.count} members failed and hold NaN ({kinds}). "
            f"The first has {self.axes.describe(member)}: {message}",
            stacklevel=3,
        )

    def dataset(self) -> xarray.Dataset:
        dims, shape = self.axes.dims, self.axes.shape
        coordinates = self.axes.coordinates()
        own = ("t",) * bool(self.times) + tuple(dict.fromkeys(self.along.values()))
        variables = {}
        for name, result in self.results.items():
            if self.meshes_differ and name in self.of_u:
                continue
            named = own if name in self.of_u else ()
            more = tuple(f"{name}_{i}" for i in range(len(named) + 1, result.ndim))
            variables[name] = ((*dims, *named, *more), result.reshape(shape + result.shape[1:]))
        for name, points in self.points.items() if "u" in variables else ():
            coordinates[name] = ((self.along[name],), points)
        if self.times:
            good = self.t[self.status == 0] if not self.status.all() else self.t
            if _same(good, good[0]):
                coordinates["t"] = (("t",), good[0])
            else:
                name = "time"
                while name in (*coordinates, *variables):
                    name += "_"
                coordinates[name] = ((*dims, "t"), self.t.reshape(*shape, self.times))
        flags = {
            "flag_values": np.array(list(Status), np.int32),
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        }
        status = xarray.Variable(dims, self.status.reshape(shape), flags)
        return xarray.Dataset({**variables, "status": status}, coordinates)


def _same(rows: np.ndarray, first: np.ndarray) -> bool:
    return bool(np.abs(rows - first).max() <= 1e-14 * np.abs(first).max())
