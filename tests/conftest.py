import contextlib
import gc
import logging
import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

# The tests are small, so nearly all of their time goes to compiling.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 20, 20)
flags = [os.environ.get("XLA_FLAGS", "")]
flags += ["--xla_cpu_parallel_codegen_split_count=1"]  # each core has a process of its own
if jax.__version_info__ < (0, 11):  # its older code generator is twice as quick; later JAX has none
    flags += ["--xla_cpu_use_fusion_emitters=false"]
os.environ["XLA_FLAGS"] = " ".join(flags)
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for pytest's workers, whose threads would fight
os.environ["JAXFEM_CACHE"] = "off"  # a test of it makes its own, and none touches the user's
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["thomas", "cyclic"])
def solver(request):
    """The solver for CPUs, and the one for GPUs."""
    return request.param


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("JAXFEM_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the measured records are absent: set JAXFEM_DATA to their folder")
    return folder


@pytest.fixture
def own_cache(monkeypatch, tmp_path):
    """Turn the cache on, in a folder that is not yet made."""
    settings = {"jax_compilation_cache_dir": None, "jax_enable_compilation_cache": True}
    saved = {name: jax.config.values[name] for name in settings}
    monkeypatch.delenv("JAXFEM_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for name, value in settings.items():
        jax.config.update(name, value)
    yield tmp_path / "jaxfem"
    for name, value in saved.items():
        jax.config.update(name, value)


@pytest.fixture
def compilations(caplog):
    """A context that yields a list, which on exit names the functions that XLA compiled."""

    @contextlib.contextmanager
    def watch():
        names = []
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "jax"):
            yield names
        finished = [m for m in caplog.messages if m.startswith("Finished XLA compilation")]
        names += [message.split()[4] for message in finished]

    return watch


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each kernel is a memory mapping, and Linux allows a process only so many."""
    yield
    jax.clear_caches()
