"""A folder that keeps the finished tiles of one study. docs/long-runs.md gives the format."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from jaxfem.studies.archives import PARTIAL, atomically, read_arrays, write_arrays
from jaxfem.studies.digests import digest, installation
from jaxfem.studies.fingerprint import Fingerprint, first_difference
from jaxfem.studies.tiles import Tile

FORMAT = 1
STUDY, TILES, RESULT = "study.npz", "tile-*.npz", "result.nc"
_ELSEWHERE = "It was left as it is. Choose another folder, or delete this one to start again."


class Store:
    def __init__(self, folder: Path, fingerprint: Fingerprint, trace: str) -> None:
        """Begin a store, or open that of the same study. `trace` digests its programs."""
        self.folder = folder
        if not (folder / STUDY).exists():
            self._begin(fingerprint, trace)
        study = self._read_study()
        self.id, self.begun_by = str(study["id"]), str(study["installation"])
        if name := first_difference(_under("fingerprint", study), fingerprint):
            raise self.refusal(f"it differs in {name}")
        if self.is_native and study["trace"] != trace:
            raise self.refusal("a number or a formula in the model or the measure differs")

    @property
    def is_native(self) -> bool:
        """Whether the very code that is running began it."""
        return self.begun_by == installation()

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"The store {self.folder} holds another study: {reason}. {_ELSEWHERE}")

    def tiles(self) -> Iterator[Tile]:
        """Those that are whole. The others are computed again, and so replaced."""
        for path in sorted(self.folder.glob(TILES)):
            arrays = read_arrays(path)
            if arrays.get("entries") != len(arrays):
                continue
            if arrays["id"] != self.id:
                raise ValueError(f"{path} belongs to another store. Move it away.")
            yield _as_tile(arrays)

    def add(self, tile: Tile) -> None:
        arrays = {"id": self.id, **_as_arrays(tile)}
        self._write(TILES.replace("*", f"{tile.members[0]:09d}"), arrays)

    def finish(self, result: xarray.Dataset) -> None:
        """Leave the result where it can be read without the model, or jaxfem."""
        if (self.folder / RESULT).exists():
            return
        try:
            with atomically(self.folder / RESULT) as partial:
                result.to_netcdf(partial, engine="scipy")
        except (OSError, ValueError, OverflowError) as error:  # no reason to withhold the result
            warnings.warn(
                f"{self.folder / RESULT} could not be written: {error}. The tiles beside it hold "
                "everything, and the same call reads them.",
                stacklevel=3,
            )

    def _begin(self, fingerprint: Fingerprint, trace: str) -> None:
        if self.folder.is_file():
            raise ValueError(f"The store {self.folder} is a file. Choose a new or empty folder.")
        self.folder.mkdir(parents=True, exist_ok=True)
        if others := sorted(p.name for p in self.folder.iterdir() if p.suffix != PARTIAL):
            raise ValueError(
                f"{self.folder} is not a store: it holds {others[0]} but no {STUDY}. "
                "Choose a new or empty folder."
            )
        # Not random, so that two runs of one study that begin at once write the same.
        identity = digest(trace, *(array.tobytes() for array in fingerprint.values()))
        about = {"format": FORMAT, "id": identity, "installation": installation(), "trace": trace}
        self._write(STUDY, about | _prefixed("fingerprint", fingerprint))

    def _read_study(self) -> dict[str, np.ndarray]:
        study = read_arrays(self.folder / STUDY)
        if (version := study.get("format", FORMAT)) != FORMAT:
            raise ValueError(
                f"The store {self.folder} has format {version}, and this jaxfem reads format "
                f"{FORMAT}. Upgrade jaxfem."
            )
        if study.get("entries") != len(study):
            raise ValueError(f"{self.folder / STUDY} is damaged, or not a store's. {_ELSEWHERE}")
        return study

    def _write(self, name: str, arrays: Mapping[str, Any]) -> None:
        try:
            # Checksums cover each entry of a zip file, but not the list of them.
            write_arrays(self.folder / name, {"entries": len(arrays) + 1, **arrays})
        except OSError as error:
            advice = "Finished tiles are safe: once the folder can be written, run the same again"
            raise OSError(error.errno, f"{error.strerror}. {advice}", str(self.folder)) from error


def _as_arrays(tile: Tile) -> dict[str, Any]:
    coordinates = tile.points | ({} if tile.t is None else {"t": tile.t})
    once = {v: rows[:1] if (rows == rows[0]).all() else rows for v, rows in coordinates.items()}
    return {
        "members": tile.members,
        "status": tile.status,
        "failure": tile.failure,
        "caution": tile.caution,
        **_prefixed("results", tile.results),
        **_prefixed("coordinates", once),
    }


def _as_tile(arrays: dict[str, np.ndarray]) -> Tile:
    members = arrays["members"]
    points = {
        name: np.broadcast_to(rows, (len(members), *rows.shape[1:]))
        for name, rows in _under("coordinates", arrays).items()
    }
    t, messages = points.pop("t", None), (str(arrays["failure"]), str(arrays["caution"]))
    return Tile(members, arrays["status"], _under("results", arrays), points, t, *messages)


def _prefixed(group: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {f"{group}/{name}": array for name, array in arrays.items()}


def _under(group: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    start = f"{group}/"
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}
