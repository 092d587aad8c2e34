"""Scratch folders that a later run can clear away if their own run is killed.

A run signs its folder and locks the signature. The system drops the lock however the run ends.
"""

import contextlib
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

_PREFIX, _SIGNATURE, _FILES = ".jaxfem-", "owner", "files"


@contextlib.contextmanager
def scratch_in(parent: Path) -> Iterator[Path]:
    """An empty folder that lasts as long as the block."""
    # Windows may refuse to delete a link to an open file, which must not hide the run's outcome.
    with tempfile.TemporaryDirectory(
        prefix=_PREFIX, dir=parent, ignore_cleanup_errors=True
    ) as name:
        scratch = Path(name)
        with (scratch / _SIGNATURE).open("wb", buffering=0) as signature:
            if _lock(signature):  # first, so that a live folder is never signed but unlocked
                signature.write(_signature(scratch))
            (scratch / _FILES).mkdir()
            yield scratch / _FILES


def clear_abandoned(parent: Path) -> None:
    """Remove the scratch folders of this user's dead runs. Anything in doubt stays."""
    if sys.platform == "win32":
        return
    for scratch in parent.glob(f"{_PREFIX}*"):
        with contextlib.suppress(OSError):
            if scratch.lstat().st_uid == os.geteuid() and _is_abandoned(scratch):
                shutil.rmtree(scratch / _FILES, ignore_errors=True)
                (scratch / _SIGNATURE).unlink()
                scratch.rmdir()


def _is_abandoned(scratch: Path) -> bool:
    with (scratch / _SIGNATURE).open("rb+") as signature:
        return signature.read() == _signature(scratch) and _lock(signature)


def _signature(scratch: Path) -> bytes:
    """The host, as a lock may not reach another; and the path, as a copy is the user's."""
    return os.fsencode(f"{platform.node()}\n{scratch.parent.resolve() / scratch.name}\n")


def _lock(file: IO[bytes]) -> bool:
    """False if another run holds the lock, or the system has no such locks."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True
