import tracemalloc

import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import jaxfem as fem
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.batches import size_classes
from tests.problems import close, composite_rod, differences


@pytest.mark.heavy
def test_meshes_and_steps_share_marches_and_match_their_own_solves(compilations):
    axes = {
        "eps": np.linspace(0.03, 0.3, 32),
        "cells": np.geomspace(16, 512, 12).round().astype(int),
        "steps": [5, 10, 25, 50, 75, 100, 150, 200],
    }
    with compilations() as compiled:
        study = fem.sweep(composite_rod, axes, probes=[0.25, 0.61])
    assert 1 <= compiled.count("jit(_mapped)") <= 10
    assert study.u.dims == ("eps", "cells", "steps", "t", "x") and not study.status.any()
    for cells, steps in [(16, 200), (512, 5)]:
        for eps in axes["eps"]:
            own = fem.solve(composite_rod(eps), cells=cells, steps=steps)([0.25, 0.61], 0.1)
            close(study.u.sel(eps=eps, cells=cells, steps=steps)[0], own, 1e-12)


def test_size_classes_are_few_and_waste_little():
    cells, steps = np.meshgrid(np.geomspace(16, 512, 12).astype(int), 25 * 2 ** np.arange(8))
    cells, steps = np.repeat(cells, 10000), np.repeat(steps, 10000)
    classes = size_classes(cells, steps)
    assert len(classes) == 10 and sum(map(len, classes)) == len(cells)
    padded = sum(len(group) * cells[group].max() * steps[group].max() for group in classes)
    assert padded < 2 * np.sum(cells * steps)


@pytest.mark.slow
def test_padding_is_invisible_in_a_problem_with_everything():
    def wall(thickness):
        pulse = fem.Table("t", [0, 0.33, 1], [2, 0, 0], "previous")
        layers = fem.Layers(fem.Layer(thickness), fem.Contact(0.2), fem.Layer(1, conductivity=3))
        ends = {"left": fem.Dirichlet(pulse), "right": fem.Robin(2, pulse)}
        extras = {
            "pinned": [(0.2, 1)],
            "point_sources": [(1.2, pulse)],
            "source": lambda x, t: x * t,
        }
        return fem.Heat(layers, initial=0, t_end=1, **ends, **extras)

    def measure(sol):
        return {"mean": sol.u.mean(), "inflow": sol.inflow, "stored": sol.balance.stored}

    options = {"degree": 2, "times": [0.5, 1]}
    axes = {"thickness": [0.5, 0.8], "cells": [5, 12], "steps": [7, 20]}
    member = fem.sweep(wall, axes, measure=measure, **options).sel(thickness=0.8, cells=5, steps=7)
    for name, value in measure(fem.solve(wall(0.8), cells=5, steps=7, **options)).items():
        close(member[name], value, 1e-12)


def test_sensitivities_and_failed_members():
    def measure(sol):
        return {"heat": sol.inflow[-1].sum()}

    def both(p):
        sol = fem.solve(composite_rod(p[0], k2=p[1]), cells=8, steps=4)
        return np.append(sol.u[-1], measure(sol)["heat"])

    with pytest.warns(UserWarning, match=r"2 of 3 members.*eps=-1.*period"):
        options = {"cells": 8, "steps": 4, "measure": measure, "sensitivities": ["eps", "k2"]}
        study = fem.sweep(composite_rod, {"eps": [-1, 0.31, np.nan]}, **options)
    expected = differences(both, np.array([0.31, 2.0]), 1e-6)
    for column, name in enumerate(["eps", "k2"]):
        close(study[f"du_d{name}"][1, 0], expected[:-1, column], 1e-8)
        close(study[f"dheat_d{name}"][1], expected[-1, column], 1e-7)
    assert study.status.values.tolist() == [1, 0, 1]
    assert study.status.flag_meanings.split()[1] == "invalid_field"
    assert study[["u", "du_deps", "heat"]].isel(eps=[0, 2]).to_dataarray().isnull().all()


def heated(k=1.0, source=2.0, length=1.0, geometry="slab"):
    surface = fem.Dirichlet(0.0)
    return fem.Heat((0, length), conductivity=k, source=source, geometry=geometry, right=surface)


@pytest.mark.heavy
def test_a_million_members_in_bounded_memory():
    axes = {"k": np.linspace(1, 2, 1000), "source": np.linspace(0, 1, 1000)}
    fem.sweep(heated, {"k": axes["k"], "source": [1.0]}, cells=64, probes=[0.0])
    tracemalloc.start()
    study = fem.sweep(heated, axes, cells=64, probes=[0.0], progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(study.u[..., 0], axes["source"] / axes["k"][:, None] / 2, 1e-13)
    assert peak < 100e6  # all the nodes of all members would take 520e6


def test_words_as_an_axis():
    study = fem.sweep(heated, {"geometry": ["slab", "sphere"]}, cells=1, degree=2)
    close(study.u.sel(x=0), [1, 1 / 3], 1e-14)


def test_a_second_sweep_compiles_nothing_and_sees_new_numbers(compilations):
    outside = {"source": 2.0}

    def model(k):
        return heated(k, outside["source"])

    fem.sweep(model, {"k": [1, 2]}, cells=2)
    outside["source"] = 4.0
    with compilations() as compiled:
        study = fem.sweep(model, {"k": [1, 4]}, cells=2)
    assert not compiled
    close(study.u.sel(x=0), [2, 0.5], 1e-14)


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({"x": [1]}, {}, "cannot be named 'x'"),
        ({"sorce": [1]}, {}, "Did you mean 'source'"),
        ({"k": []}, {}, "list of numbers"),
        ({"k": [1], "source": [1, 2]}, {"paired": True}, "equally long"),
        ({"k": [1]}, {"sensitivities": ["kk"]}, "Did you mean 'k'"),
        ({"k": [1]}, {"probe": [0]}, "Did you mean 'probes'"),
        ({"cells": [1, 2]}, {}, "both an axis and an option"),
        ({"degree": [1, 2]}, {}, "different meshes"),
        ({"length": [1, 2]}, {}, "different meshes"),
        ({"k": [1, 2]}, {"probes": [3]}, "probe x = 3 is outside"),
        ({"k": [1, 2]}, {"measure": lambda sol: {"far": sol(3.0)}}, "x = 3 is outside"),
        ({"k": np.ones(10**6), "source": np.ones(10**6)}, {}, "GB of memory"),
    ],
)
def test_bad_sweeps(axes, options, message):
    with pytest.raises(ValueError, match=message):
        fem.sweep(heated, axes, cells=2, **options)


def test_soil_record_has_its_least_misfit_where_the_gradient_changes_sign(data):
    rows = pandas.read_csv(data / "soil-utah" / "21031_Statistics_AmeriFlux37.dat")
    measured = rows[[f"T_1_{i}_1" for i in range(1, 8)]].to_numpy()
    t, depths = 1800.0 * np.arange(len(rows)), [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]

    def soil(diffusivity):
        top, bottom = (fem.Dirichlet(fem.Table("t", t, measured[:, i])) for i in (0, -1))
        start = {"initial": fem.Table("x", depths, measured[0]), "t_end": t[-1]}
        return fem.Heat((0.05, 0.6), conductivity=diffusivity, left=top, right=bottom, **start)

    study = fem.sweep(
        soil,
        {"diffusivity": np.linspace(6e-7, 1e-6, 256)},
        measure=lambda sol: {"rms": jnp.sqrt(jnp.mean((sol.u - measured[:, 1:-1]) ** 2))},
        sensitivities=["diffusivity"],
        **{"cells": 55, "steps": 2 * (len(t) - 1), "times": t, "probes": depths[1:-1]},
    )
    best, slope = int(study.rms.argmin("diffusivity")), study.drms_ddiffusivity.values
    close(study.diffusivity[best], 7.79e-7, rtol=0.005)
    close(study.rms[best], 0.202, 1e-3)
    assert np.all(slope[:best] < 0) and np.all(slope[best + 1 :] > 0)


def test_a_count_that_is_whole_but_for_round_off_is_taken():
    counts = np.nextafter([8.0, 16.0], [0, 99])  # as geomspace gives them
    assert Axes(composite_rod, {"eps": [0.1], "cells": counts}, False).all[1].labels.tolist() == [
        8,
        16,
    ]
    with pytest.raises(ValueError, match=r"cells must be a whole number, not 8\.0001"):
        fem.sweep(composite_rod, {"eps": [0.1], "cells": [8.0001]}, steps=2)
