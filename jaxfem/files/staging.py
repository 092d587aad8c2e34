"""Put the files of a run in place all together or not at all, and lose neither old nor new."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from jaxfem.files.scratch import clear_abandoned, scratch_in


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
        clear_abandoned(place)
    nearest = _nearest_existing(folder)
    with scratch_in(nearest) as scratch:
        yield scratch
        names = sorted({*names, *(file.name for file in scratch.iterdir())})
        try:
            _require_replaceable(folder, names, protect)
            with scratch_in(nearest) as backups:
                _replace_all(scratch, folder, names, backups)
        except (OSError, ValueError) as error:
            kept = nearest / Path(tempfile.mkdtemp(prefix="new-results-", dir=nearest)).name
            for file in scratch.iterdir():
                _duplicate(file, kept / file.name)
            raise ValueError(f"{_reason(error)} The new results are in {kept} instead.") from error


def _require_writable(folder: Path) -> None:
    existing = _nearest_existing(folder)
    if not existing.is_dir():
        raise ValueError(f"Cannot write to {folder}: {existing} is a file. Choose another --out.")
    if not os.access(existing, os.W_OK):
        raise ValueError(f"Cannot write to {folder}: no permission. Choose another --out.")


def _require_replaceable(folder: Path, names: Collection[str], protect: Collection[Path]) -> None:
    for target in (folder / name for name in names):
        if target.is_dir() or (target.exists() and any(map(target.samefile, protect))):
            raise ValueError(f"A result would replace {target}. Choose another --out.")


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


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
