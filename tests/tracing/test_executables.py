"""Compiled stages on disk. A stale one would be a wrong answer."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.solving.march import steady
from jaxfem.tracing import cache, executables, installed
from tests.problems import COLD_ENDS, close

pytestmark = pytest.mark.usefixtures("own_cache")


def middle(source):
    """For a source a x² it is 7a/192, and for a x³ it is 3a/128."""
    rod = fem.Heat((0.0, 1.0), conductivity=1.0, source=source, **COLD_ENDS)
    return float(np.asarray(fem.solve(rod, cells=4).u)[2])


def test_a_stage_is_found_again_only_for_the_same_computation(own_cache, compilations):
    jax.clear_caches()
    settings = dict(jax.config.values)
    close(middle(lambda x: 192 * x**2), 7, rtol=1e-13)
    assert list(own_cache.iterdir()) and dict(jax.config.values) == settings

    jax.clear_caches()  # as in a new process
    with compilations() as names:
        close(middle(lambda x: 192 * x**2), 7, rtol=1e-13)
        close(middle(lambda x: 384 * x**2), 14, rtol=1e-13)
    assert names == []
    with compilations() as names:
        close(middle(lambda x: 128 * x**3), 3, rtol=1e-13)
    assert names == ["jit(discretise)"]


@pytest.mark.parametrize("trouble", ["damaged", "unreadable", "no interface"])
@pytest.mark.heavy
def test_trouble_costs_only_time(own_cache, monkeypatch, trouble):
    jax.clear_caches()
    if trouble == "no interface":
        monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    close(middle(lambda x: 192 * x**2), 7, rtol=1e-13)
    assert bool(list(own_cache.iterdir())) == (trouble != "no interface")
    for entry in own_cache.iterdir():
        if trouble == "damaged":
            entry.write_bytes(entry.read_bytes()[::-1])
        else:  # it is whole, but is no executable
            cache.write(entry.name.removesuffix("-cache"), b"nonsense")
    jax.clear_caches()
    close(middle(lambda x: 192 * x**2), 7, rtol=1e-13)


def name(function=steady, arguments=(1.0,), given=()):
    executables._software.cache_clear()
    executables._hardware.cache_clear()
    try:
        return executables.name_of(function, jax.tree.structure(arguments), given)
    finally:
        executables._software.cache_clear()
        executables._hardware.cache_clear()


def other_processor(patch):
    def read_text(path, *options, read_text=Path.read_text):
        return "flags : sse2" if path == Path("/proc/cpuinfo") else read_text(path, *options)

    patch.setattr(Path, "read_text", read_text)


CHANGES = {
    "JAX": lambda patch: patch.setattr(jax, "__version__", "9.9"),
    "jaxlib": lambda patch: patch.setattr(jaxlib, "__version__", "9.9"),
    "NumPy": lambda patch: patch.setattr(np, "__version__", "9.9"),
    "XLA's flags": lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
    "the source": lambda patch: patch.setattr(executables, "source_digest", lambda: "edited"),
    "the instructions": other_processor,
    "the architecture": lambda patch: patch.setattr("platform.machine", lambda: "sparc"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_name_changes_with(monkeypatch, change):
    before = name()
    assert before is not None and before == name()
    CHANGES[change](monkeypatch)
    assert name() not in (before, None)


def test_the_name_changes_with_the_call_and_with_the_settings_of_jax():
    names = [name(), name(function=fem.solve), name(arguments=[1.0]), name(given=("float32",))]
    for setting in (jax.enable_x64(False), jax.default_matmul_precision("bfloat16")):
        with setting:
            names.append(name())
    assert len(set(names) - {None}) == 6
    with jax.log_compiles():
        assert name() == names[0]


def test_what_cannot_be_named_is_not_kept(monkeypatch):
    assert name(function=middle) is None and name(given=(middle,)) is None
    monkeypatch.setattr(installed, "_AS_IMPORTED", dict.fromkeys(installed._AS_IMPORTED, (0, 0)))
    assert name() is None  # the files are no longer the code that runs


def test_a_function_that_calls_back_is_called_in_each_process():
    def source(scale):
        shaped = lambda x: jax.ShapeDtypeStruct(jnp.shape(x), float)  # noqa: E731
        return lambda x: jax.pure_callback(
            lambda x: scale * x**2, shaped(x), x, vmap_method="expand_dims"
        )

    close(middle(source(192.0)), 7, rtol=1e-13)
    jax.clear_caches()
    close(middle(source(384.0)), 14, rtol=1e-13)


SCRIPT = """
import numpy as np, jaxfem as fem
ends = {"left": fem.Dirichlet(0.0), "right": fem.Dirichlet(0.0)}
rod = fem.Heat((0.0, 1.0), conductivity=1.0, source=8.0, **ends)
u = fem.solve(rod, cells=4).u
print(u.dtype, np.asarray(u)[2], np.asarray(fem.modes(rod, 1, cells=8, degree=3).values)[0])
"""


@pytest.mark.slow
def test_new_processes(tmp_path):
    """Two at once, then one that compiles nothing, and then other precision and other code."""
    shutil.copytree(Path(fem.__file__).parent, tmp_path / "code" / "jaxfem")
    variables = {key: v for key, v in os.environ.items() if "COMPILATION_CACHE" not in key}

    def start(**more):
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT],
            env=variables | {"JAX_LOG_COMPILES": "1"} | more,
            cwd=tmp_path / "code",
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def finish(process, dtype="float64", scale=1.0):
        printed, log = process.communicate()
        assert process.returncode == 0, log
        kind, u, eigenvalue = printed.split()
        assert kind == dtype
        close([float(u), float(eigenvalue)], [scale, np.pi**2], rtol=1e-4)
        return log.count("Finished XLA compilation of jit(_march)")

    assert sum(map(finish, [start(), start()])) >= 1
    assert finish(start()) == 0
    assert finish(start(JAX_ENABLE_X64="0"), dtype="float32") == 1
    source = tmp_path / "code" / "jaxfem" / "solving" / "march.py"
    source.write_text(source.read_text().replace("(kept[None],", "(2 * kept[None],"))
    assert finish(start(), scale=2.0) == 1


@pytest.mark.slow
@pytest.mark.parametrize("is_noticed", [True, False])
def test_beside_the_cache_of_jax(tmp_path, is_noticed):
    """Code that JAX has loaded loses its kernels if it is saved again."""
    deaf = "" if is_noticed else "import jax, jaxfem; jax.monitoring.clear_event_listeners()"
    variables = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "both"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for switch in ("off", "on", "on"):
        command, env = [sys.executable, "-c", deaf + SCRIPT], variables | {"JAXFEM_CACHE": switch}
        _, u, eigenvalue = subprocess.check_output(command, env=env, text=True).split()
        close([float(u), float(eigenvalue)], [1.0, np.pi**2], rtol=1e-4)
    assert bool(list((tmp_path / "both" / "jaxfem").iterdir())) != is_noticed
