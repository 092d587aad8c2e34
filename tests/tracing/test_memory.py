"""The memory limit follows the machine, its control groups and the device. All are mocked."""

import os
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.tracing import memory

GB = 10**9
NONE_IN_VERSION_1 = 2**63 - 4096


@pytest.fixture(autouse=True)
def _machine_of_64_gb(tmp_path, monkeypatch):
    sizes = {"SC_PAGE_SIZE": 1000, "SC_PHYS_PAGES": 64 * 10**6}
    monkeypatch.setattr(os, "sysconf", sizes.get, raising=False)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUP_MOUNT", tmp_path)
    monkeypatch.delenv(memory.LIMIT_VARIABLE, raising=False)
    use_device(monkeypatch, None)
    memory._host_memory.cache_clear()
    yield
    memory._host_memory.cache_clear()


def use_device(monkeypatch, statistics):
    device = SimpleNamespace(memory_stats=lambda: statistics)
    mock = SimpleNamespace(default_device=jax.default_device, local_devices=lambda **_: [device])
    monkeypatch.setattr(memory, "jax", mock)


GROUPS = {
    "none": ({}, 32),
    "v2, unlimited": ({"own": "0::/", "memory.max": "max"}, 32),
    "v2, a container": ({"own": "0::/", "memory.max": 4 * GB}, 2),
    "v2, a step of a job": (
        {"own": "0::/job:7/step", "job:7/memory.max": 6 * GB, "job:7/step/memory.max": "max"},
        3,
    ),
    "v2, another's job": ({"own": "0::/mine", "other/memory.max": GB}, 32),
    "v1, unlimited": ({"own": "4:memory:/", "memory/memory.limit_in_bytes": NONE_IN_VERSION_1}, 32),
    "v1, a container": ({"own": "4:memory:/docker/a", "memory/memory.limit_in_bytes": 8 * GB}, 4),
    "v1 beside v2, a job": (
        {"own": "5:cpu,cpuacct:/\n4:memory:/job\n0::/", "memory/job/memory.limit_in_bytes": 2 * GB},
        1,
    ),
}


@pytest.mark.parametrize(("files", "gigabytes"), GROUPS.values(), ids=GROUPS)
def test_the_limit_is_half_of_what_the_process_may_use(files, gigabytes, tmp_path):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert memory.memory_limit() == gigabytes * GB


@pytest.mark.parametrize("places", [{"cells": 10**5}, {"cells": 2, "probes": np.zeros(10**5)}])
def test_outputs_count_though_the_steps_are_few(places):
    rod = fem.Heat((0, 1), initial=0.0, t_end=1.0)
    with pytest.raises(ValueError, match=r"needs about 80(\.\d)? GB"):
        fem.solve(rod, steps=2, times=np.linspace(0, 1, 10**5), **places)


def test_outputs_are_counted_before_a_mesh_is_chosen(compilations):
    rod, many = fem.Heat((0, 1), initial=0.0, t_end=1.0), np.linspace(0, 1, 10**5)
    with compilations() as compiled, pytest.raises(ValueError, match=r"needs about 8\d(\.\d)? GB"):
        fem.solve(rod, times=many, probes=many)
    assert not [name for name in compiled if "discretise" in name]


def test_a_device_limits_only_what_it_holds(monkeypatch):
    use_device(monkeypatch, {"bytes_limit": 12 * GB})
    with pytest.raises(ValueError, match="the limit is 12 GB"):
        fem.solve(fem.Heat((0, 1), reaction=1.0), cells=10**10)
    assert memory.memory_limit(on_device=False) == 32 * GB
    with jax.default_device(jax.devices("cpu")[0]):
        assert memory.memory_limit() == 32 * GB
    monkeypatch.setenv(memory.LIMIT_VARIABLE, "100")
    assert memory.memory_limit() == 100 * GB
