"""Keep compiled code between runs of the command."""

import os
import sys
import warnings
from pathlib import Path

import jax

_WORTH_KEEPING = 0.02  # seconds of compilation; JAX's own threshold would skip most of a solve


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
    # A cache that is read-only, full or damaged costs only time.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_KEEPING)


def _user_caches() -> Path:
    if chosen := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
