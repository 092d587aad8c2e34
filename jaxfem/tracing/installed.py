"""The code of JAX and jaxfem, which a name identifies once the installation is known."""

import functools
import hashlib
import sys
from pathlib import Path
from typing import Any

import jax
from jax.extend import core

_PACKAGES = {"builtins", "jax", "jaxlib", "jaxfem"}
_FOLDERS = {"jax": Path(jax.__file__).parent, "jaxfem": Path(__file__).parents[1]}


def _stamps() -> dict[Path, tuple[int, int]]:
    """When each source file was last changed, and its size."""
    stats = {path: path.stat() for path in _FOLDERS["jaxfem"].glob("*/*.py")}
    return {path: (stat.st_mtime_ns, stat.st_size) for path, stat in stats.items()}


_AS_IMPORTED = _stamps()


def is_as_imported() -> bool:
    """Whether the source files are the code that runs: not so after an upgrade, or with none."""
    return bool(_AS_IMPORTED) and _stamps() == _AS_IMPORTED


@functools.cache
def source_digest() -> str:
    sources = sorted(path.read_text("utf-8") for path in _FOLDERS["jaxfem"].glob("*/*.py"))
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()


def installation() -> str:
    """Names the code that does the tracing. A version alone would miss an unreleased change."""
    from jaxfem import __version__  # which is not yet set while the package is being imported

    return f"jaxfem {__version__}+{source_digest()[:8]} with JAX {jax.__version__}"


def installed_name(thing: Any) -> str | None:
    """Of a class or a function that one of their modules holds. A closure has none."""
    module, name = getattr(thing, "__module__", None), getattr(thing, "__name__", None)
    if not (isinstance(module, str) and isinstance(name, str) and _is_installed(module)):
        return None
    is_held = thing is type(None) or getattr(sys.modules.get(module), name, None) is thing
    return f"{module}.{name}" if is_held else None


@functools.lru_cache(maxsize=1024)
def is_installed_primitive(primitive: core.Primitive) -> bool:
    """Anyone can make a primitive, and give it any name."""
    modules = (module for name, module in sys.modules.copy().items() if _is_installed(name))
    held = (tuple(getattr(module, "__dict__", {}).values()) for module in modules)
    return any(id(primitive) in map(id, values) for values in held)


def rule_in(package: str, call: core.JaxprEqn) -> str | None:
    """The name of a call's custom rule, if `package` defines it."""
    holders = {"custom_jvp_call": "jvp_jaxpr_fun", "custom_vjp_call": "bwd"}
    held = call.params.get(holders.get(call.primitive.name, "call"))
    origin = getattr(getattr(held, "jaxpr", held), "debug_info", None)
    file = Path(getattr(origin, "func_filename", None) or "")
    if origin is None or not file.is_relative_to(_FOLDERS[package]):
        return None
    name = f"{package}.{file.parent.name}.{file.stem}.{origin.func_name}"
    return None if ".custom_derivatives." in name else name  # that wraps anyone's rule


def _is_installed(module: str) -> bool:
    return module.partition(".")[0] in _PACKAGES
