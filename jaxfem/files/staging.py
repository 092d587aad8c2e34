"""Put the files of a run in place all together or not at all, and lose neither old nor new.

They are written in a scratch folder, which a later run can clear away if this one is killed: a run
signs its folder and locks the signature, and the system drops the lock however the run ends.
"""

import contextlib
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

_PREFIX, _SIGNATURE, _FILES = ".jaxfem-", "owner", "files"


@contextlib.contextmanager
def staged(
    folder: Path, names: Collection[str] = (), protect: Collection[Path] = ()
) -> Iterator[Path]:
    """A scratch folder, whose files move to `folder` only if the block succeeds.

    An old file with one of the `names` goes even if the block writes none in its place.
    """
    _require_writable(folder)
    _require_replaceable(folder, names, protect)
    for place in (folder, *folder.absolute().parents):  # each may once have been the nearest
        _clear_abandoned(place)
    nearest = _nearest_existing(folder)
    with _scratch_in(nearest) as scratch:
        yield scratch
        names = sorted({*names, *(file.name for file in scratch.iterdir())})
        try:
            _require_replaceable(folder, names, protect)
            with _scratch_in(nearest) as backups:
                _replace_all(scratch, folder, names, backups)
        except (OSError, ValueError) as error:
            kept = nearest / Path(tempfile.mkdtemp(prefix="new-results-", dir=nearest)).name
            for file in scratch.iterdir():
                _duplicate(file, kept / file.name)
            raise ValueError(f"{_reason(error)} The new results are in {kept} instead.") from error


def _require_writable(folder: Path) -> None:
    existing = _nearest_existing(folder)
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        reason = "no permission" if existing.is_dir() else f"{existing} is a file"
        raise ValueError(f"Cannot write to {folder}: {reason}. Choose another --out.")


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def _require_replaceable(folder: Path, names: Collection[str], protect: Collection[Path]) -> None:
    for target in (folder / name for name in names):
        if target.is_dir() or (target.exists() and any(map(target.samefile, protect))):
            raise ValueError(f"A result would replace {target}. Choose another --out.")


def _replace_all(scratch: Path, folder: Path, names: list[str], backups: Path) -> None:
    """Windows will not replace a file that is open. Every step before that one is then undone."""
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as undo:
        for name in names:
            new, target, old = scratch / name, folder / name, backups / name
            if target.exists():
                _duplicate(target, old)
            if new.exists():
                new.replace(target)
            else:
                target.unlink(missing_ok=True)
            undo.callback(_restore, new, target, old)
        undo.pop_all()


def _restore(new: Path, target: Path, old: Path) -> None:
    if target.exists():
        target.replace(new)
    if old.exists():
        old.replace(target)


def _duplicate(file: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(file)
    except OSError:  # not every file system has links
        shutil.copy2(file, copy)


def _reason(error: Exception) -> str:
    if not isinstance(error, OSError):
        return str(error)
    file = Path(error.filename or "a result").name
    return f"Cannot replace {file}: {error.strerror}. Is it open in another program?"


@contextlib.contextmanager
def _scratch_in(parent: Path) -> Iterator[Path]:
    """An empty folder that lasts as long as the block."""
    # Windows may refuse to delete a link to an open file, which must not hide the run's outcome.
    temporary = tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent, ignore_cleanup_errors=True)
    with temporary as name:
        scratch = Path(name)
        with (scratch / _SIGNATURE).open("wb", buffering=0) as signature:
            if _lock(signature):  # first, so that a live folder is never signed but unlocked
                signature.write(_signature(scratch))
            (scratch / _FILES).mkdir()
            yield scratch / _FILES


def _clear_abandoned(parent: Path) -> None:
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
