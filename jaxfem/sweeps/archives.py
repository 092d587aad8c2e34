"""Files that appear whole or not at all, and that show it if they are damaged later."""

import contextlib
import io
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

PARTIAL = ".partial"


@contextlib.contextmanager
def atomically(path: Path, *, replace: bool = True) -> Iterator[Path]:
    """A path to write to, which becomes `path` once it is all on the disk.

    Without `replace`, the first of several writers wins, and the others write nothing.
    """
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if not replace:
            with contextlib.suppress(OSError):  # a link, unlike a rename, fails on a taken name
                os.link(partial, path)
        if replace or not path.exists():  # some file systems, such as FAT, have no links
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_arrays(path: Path, arrays: Mapping[str, Any], *, replace: bool = True) -> None:
    with atomically(path, replace=replace) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an .npz file; or none, unless all of them pass their checksums."""
    try:
        content = io.BytesIO(path.read_bytes())
    except FileNotFoundError:
        return {}
    try:
        with zipfile.ZipFile(content) as archive:
            return {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
    except Exception:  # a stray byte can raise nearly anything in zipfile
        return {}
