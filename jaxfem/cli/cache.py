"""Keep compiled code between runs of the command."""

import contextlib
import os
import sys
import warnings
from pathlib import Path

import jax

_WORTH_KEEPING = 0.02  # seconds of compilation; JAX's own threshold would skip most of a solve
_MOST_BYTES = 200_000_000


def use_compilation_cache() -> None:
    """Turn on JAX's persistent cache, unless the user has placed it or turned it off."""
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return
    try:
        folder = _user_caches() / "jaxfem"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # private: what it holds is run
    except (OSError, RuntimeError):  # the second is for a user without a home
        return
    if settings["jax_compilation_cache_max_size"] == -1:  # else the user has asked JAX to prune
        _prune(folder)
    # A cache that is read-only, full or damaged costs only time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_KEEPING)


def _prune(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit.

    JAX's own limit needs `filelock` and reads the whole folder at each write. In JAX 0.10, one
    entry made without that limit, or by a killed run, also makes every later write fail.
    """
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # another run may be pruning too
            stat = path.stat()
            entries.append((max(stat.st_atime, stat.st_mtime), stat.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > _MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


def _user_caches() -> Path:
    if chosen := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
