"""A folder that keeps the finished tiles of one study. docs/sweeps.md gives the format."""

import contextlib
import hashlib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from jaxfem.sweeps.archives import PARTIAL, atomically, read_arrays, write_arrays
from jaxfem.sweeps.fingerprint import Fingerprint, first_difference
from jaxfem.sweeps.netcdf import write_netcdf
from jaxfem.sweeps.tiles import Tile
from jaxfem.tracing.identity import Identity
from jaxfem.tracing.installed import installation

FORMAT = 1
STUDY, TILES, TRACES, RESULT = "study.npz", "tile-*.npz", "trace-*.npz", "result.nc"
MESHES = "meshes.npz"
_ELSEWHERE = "It was left as it is. Choose another folder, or delete this one to start again."


def digest(*parts: str | bytes) -> str:
    """Folders on users' disks are named by it, so it cannot change."""
    joined = b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(joined).hexdigest()


class Store:
    def __init__(self, folder: Path, fingerprint: Fingerprint, trace: Identity) -> None:
        """Begin a store, or open that of the same study. `trace` identifies its programs."""
        self.folder, self._fingerprint, self._trace = folder, fingerprint, trace
        if not (folder / STUDY).exists():
            self._begin()
        self._open()

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"The store {self.folder} holds another study: {reason}. {_ELSEWHERE}")

    def tiles(self) -> Iterator[Tile]:
        """Those that are whole. The others are computed again, and so replaced."""
        for path in sorted(self.folder.glob(TILES)):
            arrays = read_arrays(path)
            if not _is_whole(arrays):
                continue
            if arrays["id"] == self.id:
                yield _as_tile(arrays)
            elif (earlier := self._superseded(str(arrays["id"]))).is_dir():
                write_arrays(earlier / path.name, arrays, replace=False)
                path.unlink(missing_ok=True)
            else:
                raise ValueError(f"{path} belongs to another store. Move it away.")

    def add(self, tile: Tile) -> None:
        if not (self.folder / self._trace_file).exists():
            self._write(self._trace_file, self._trace_entries(), replace=False)
            self._require_same_trace()
        arrays = {"id": self.id, **_as_arrays(tile)}
        self._write(TILES.replace("*", f"{tile.members[0]:09d}"), arrays)

    def keep_meshes(self, arrays: Mapping[str, np.ndarray]) -> None:
        if not stored_meshes(self.folder):
            self._write(MESHES, arrays)

    def finish(self, result: xarray.Dataset) -> None:
        """Leave the result where it can be read without the model, or jaxfem."""
        if (self.folder / RESULT).exists():
            return
        try:
            with atomically(self.folder / RESULT, replace=False) as partial:
                write_netcdf(result, partial)
        except Exception as error:  # none is a reason to withhold the result
            warnings.warn(
                f"{self.folder / RESULT} could not be written: {error}. The tiles beside it hold "
                "everything, and the same call reads them.",
                stacklevel=3,
            )

    def supersede(self) -> Path:
        """Begin again, and move what is here to a store within this one, which is returned.

        Writing the new study is the one step that decides. Cut short before it, the store is as
        it was; after it, `tiles` moves what is left.
        """
        earlier, study = self._superseded(self.id), self._read_study()
        if study["id"] == self.id:  # or another caller was quicker
            earlier.mkdir(exist_ok=True)
            write_arrays(earlier / STUDY, study)
            if meshes := stored_meshes(self.folder):
                write_arrays(earlier / MESHES, meshes)
            for path in [self.folder / RESULT, *self.folder.glob(TRACES)]:
                with contextlib.suppress(FileNotFoundError):
                    path.replace(earlier / path.name)
            self._write(STUDY, self._study_entries())
        self._open()
        list(self.tiles())
        return earlier

    def _superseded(self, store_id: str) -> Path:
        return self.folder / f"superseded-{store_id[:8]}"

    def _begin(self) -> None:
        if self.folder.is_file():
            raise ValueError(f"The store {self.folder} is a file. Choose a new or empty folder.")
        self.folder.mkdir(parents=True, exist_ok=True)
        others = sorted(path.name for path in self.folder.iterdir() if path.suffix != PARTIAL)
        # In this order, for another caller may be filling the folder, and writes the study first.
        if others and not (self.folder / STUDY).exists():
            raise ValueError(
                f"{self.folder} is not a store: it holds {others[0]} but no {STUDY}. "
                "Choose a new or empty folder."
            )
        self._write(STUDY, self._study_entries(), replace=False)

    def _open(self) -> None:
        study = self._read_study()
        self.id, self.begun_by = str(study["id"]), str(study["installation"])
        self.has_same_installation = self.begun_by == installation()
        # The file that holds what this installation traced. Another's trace says nothing here.
        added_later = TRACES.replace("*", digest(installation())[:8])
        self._trace_file = STUDY if self.has_same_installation else added_later
        if name := first_difference(_under("fingerprint", study), self._fingerprint):
            raise self.refusal(f"it differs in {name}")
        self._require_same_trace()

    def _require_same_trace(self) -> None:
        if not _is_whole(stored := read_arrays(self.folder / self._trace_file)):
            return
        trace = Identity(wiring=str(stored["trace"]), floats=stored["constants"].tobytes())
        if not self._trace.resembles(trace):
            raise self.refusal("a number or a formula in the model or the measure differs")

    def _trace_entries(self) -> dict[str, Any]:
        constants = np.frombuffer(self._trace.floats, "<f8")
        return {"installation": installation(), "trace": self._trace.wiring, "constants": constants}

    def _study_entries(self) -> dict[str, Any]:
        # Not random, so that two runs of one study that begin at once write the same.
        described = (array.tobytes() for array in self._fingerprint.values())
        store_id = digest(installation(), self._trace.wiring, self._trace.floats, *described)
        about = {"format": FORMAT, "id": store_id, **self._trace_entries()}
        return about | _prefixed("fingerprint", self._fingerprint)

    def _read_study(self) -> dict[str, np.ndarray]:
        study = read_arrays(self.folder / STUDY)
        if (version := study.get("format", FORMAT)) != FORMAT:
            raise ValueError(
                f"The store {self.folder} has format {version}, and this jaxfem reads format "
                f"{FORMAT}. Upgrade jaxfem."
            )
        if not _is_whole(study):
            raise ValueError(f"{self.folder / STUDY} is damaged, or not a store's. {_ELSEWHERE}")
        return study

    def _write(self, name: str, arrays: Mapping[str, Any], *, replace: bool = True) -> None:
        counted = {"entries": len(arrays) + 1, **arrays}
        try:
            write_arrays(self.folder / name, counted, replace=replace)
        except OSError as error:
            advice = "Finished tiles are safe: once the folder can be written, run the same again"
            raise OSError(error.errno, f"{error.strerror}. {advice}", str(self.folder)) from error


def stored_meshes(folder: Path) -> dict[str, np.ndarray]:
    """Those that a sweep chose, which another release would choose differently."""
    arrays = read_arrays(folder / MESHES)
    return arrays if _is_whole(arrays) else {}


def _is_whole(arrays: Mapping[str, np.ndarray]) -> bool:
    """Checksums cover each entry of a zip file, but not the list of them."""
    return bool(arrays.get("entries") == len(arrays))


def _as_arrays(tile: Tile) -> dict[str, Any]:
    once = {v: xs[:1] if (xs == xs[0]).all() else xs for v, xs in tile.coordinates.items()}
    return {
        "members": tile.members,
        "status": tile.status,
        "failure": tile.failure,
        **{f"other_failures/{code}": why for code, why in tile.other_failures.items()},
        "caution": tile.caution,
        **_prefixed("results", tile.results),
        **_prefixed("coordinates", once),
        **({} if tile.errors is None else {"errors": tile.errors}),
    }


def _as_tile(arrays: dict[str, np.ndarray]) -> Tile:
    members, stored = arrays["members"], _under("coordinates", arrays)
    coordinates = {v: np.broadcast_to(xs, members.shape + xs.shape[1:]) for v, xs in stored.items()}
    return Tile(
        members=members,
        status=arrays["status"],
        results=_under("results", arrays),
        coordinates=coordinates,
        failure=str(arrays["failure"]),
        caution=str(arrays["caution"]),
        errors=arrays.get("errors"),
        other_failures={int(c): str(why) for c, why in _under("other_failures", arrays).items()},
    )


def _prefixed(group: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{group}/{name}": array for name, array in arrays.items()}


def _under(group: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    start = f"{group}/"
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}
