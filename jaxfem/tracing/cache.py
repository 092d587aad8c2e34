"""A private, bounded folder of entries that outlast the process.

Whatever goes wrong with it costs only time: a read then finds nothing, and a write is dropped.
An entry is a SHA-256 of its name and its content, and then the content.
"""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
from pathlib import Path

import jax

SWITCH = "JAXFEM_CACHE"
_OFF = ("0", "false", "no", "off")
_MOST_BYTES = 200_000_000
_SUFFIX = "-cache"  # as JAX's own entries have, so that any of those here are pruned too
_DIGEST_BYTES = hashlib.sha256().digest_size


def folder() -> Path | None:
    """Made if need be. None if the cache is off, or if anyone else could put code in it."""
    if (
        os.environ.get(SWITCH, "").lower() in _OFF
        or not jax.config.values["jax_enable_compilation_cache"]
    ):
        return None
    try:
        path = _parent() / "jaxfem"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_private(path.stat()) else None
    except (OSError, RuntimeError):  # the second is for a user without a home
        return None


def read(name: str) -> bytes | None:
    if (place := folder()) is None:
        return None
    path = place / f"{name}{_SUFFIX}"
    try:
        with path.open("rb") as file:
            entry = file.read(_MOST_BYTES) if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # many file systems do not record a read
    digest, content = entry[:_DIGEST_BYTES], entry[_DIGEST_BYTES:]
    return content if digest == _digest(name, content) else None


def write(name: str, content: bytes) -> None:
    """Other processes see all of it or none."""
    if (place := folder()) is None or len(content) > _MOST_BYTES:
        return
    with contextlib.suppress(OSError):
        _prune(place, room=_DIGEST_BYTES + len(content))
        descriptor, draft = tempfile.mkstemp(_SUFFIX, "unfinished-", place)
        try:
            with open(descriptor, "wb") as file:
                file.write(_digest(name, content) + content)
            os.replace(draft, place / f"{name}{_SUFFIX}")
        finally:
            Path(draft).unlink(missing_ok=True)


def _parent() -> Path:
    of_jax = jax.config.values["jax_compilation_cache_dir"]
    if of_jax and "://" not in str(of_jax):  # JAX's own may be a bucket
        return Path(of_jax)
    if chosen := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows keeps a user's folder private by other means
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _prune(place: Path, room: int) -> None:
    """Delete the entries that were used longest ago, until there is `room` for another."""
    entries = []
    for path in place.glob(f"*{_SUFFIX}"):
        with contextlib.suppress(OSError):  # another process may be pruning too
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = room
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > _MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
