"""How the files in c9b0dee/ were written, with that commit of jaxfem, from synthetic inputs.

Never write them again: users hold their like. If a test of them fails, mend the code.
Only wall.toml and logger.toml were typed. This ran outside any checkout, as

    PYTHONPATH=TREE_OF_c9b0dee python THIS_FILE

and so it uses the inner names of that commit.
"""

import argparse
import inspect
import json
import pickle
import shutil
import tempfile
import textwrap
import warnings
from pathlib import Path
from unittest import mock

import jax.numpy as jnp
import numpy as np
import optax
import pandas
import xarray
from cases import PINNED, TABLES, instances, slab_sweep, with_keys

import jaxfem as fem
from jaxfem.cli import examples, main
from jaxfem.files.section import Section

OPERATORS = ("__array__", "__call__", "__contains__", "__getitem__", "__iter__", "__len__")
OPERATORS += ("__matmul__",)


def write_record():
    """A wave in a half-space of unit diffusivity, with noise on the middle sensor."""
    t, x = np.arange(16)[:, None] / 4, np.array([0.0, 0.5, 1.0])
    u = 10 + np.exp(-x) * np.cos(2 * t - x)
    u[:, 1] += 0.02 * np.random.default_rng(0).normal(size=16)
    table = pandas.DataFrame(np.hstack([t, u]), columns=["time", "top", "middle", "bottom"])
    table.round(4).to_csv(PINNED / "logger.csv", index=False)


def write_results(scratch):
    for problem, result in [("wall.toml", "solution.nc"), ("logger.toml", "fit.json")]:
        assert main.main(["run", str(PINNED / problem), "--out", str(scratch)]) == 0
        shutil.copy(scratch / result, PINNED)
    slab_sweep(PINNED / "store")


def fits():
    """What tests/fit_format_1 lacks."""
    t, random = np.linspace(0, 3, 14), np.random.default_rng(1)
    white = 0.03 * random.normal(size=(2, 14))
    noisy = 2 * np.exp(-t) + white
    drifting = (2 * np.exp(-t) + white.cumsum(axis=1)).T
    drifting[3, 1] = np.nan
    free = {"size": fem.Parameter(1.0), "rate": fem.Parameter(2.0)}
    boxed = free | {"rate": fem.Parameter(0.5, 0.1, 0.9)}
    steps = {"levels": fem.Parameter(np.ones((2, 3)), prior=(np.ones((2, 3)), 5.0), penalty="tv")}
    record = fem.read_record(PINNED / "logger.csv")

    def decay(size, rate):
        return size * jnp.exp(-rate * t)

    yield (
        "correlated sensors, with a gap",
        fem.calibrate(lambda size, rate: jnp.outer(decay(size, rate), jnp.ones(2)), drifting, free),
    )
    yield (
        "on a bound, from several starts",
        fem.calibrate(decay, noisy[0], boxed, loss="cauchy", starts=3),
    )
    yield (
        "a Series, with sigma and weights",
        fem.calibrate(
            decay, pandas.Series(noisy[0], t), free, sigma=0.05, weights=1 + t, noise="independent"
        ),
    )
    yield (
        "a DataArray, by L-BFGS",
        fem.calibrate(
            decay, xarray.DataArray(noisy[0], {"t": t}), free, loss="soft_l1", optimizer="lbfgs"
        ),
    )
    yield (
        "not converged, by Adam",
        fem.calibrate(decay, noisy[0], free, optimizer=optax.adam(0.01), max_iterations=3),
    )
    yield (
        "undetermined, from a Record",
        fem.calibrate(lambda size, rate: size * rate * jnp.ones(16), record["middle"], free),
    )
    yield (
        "total variation of a matrix",
        fem.calibrate(
            lambda levels: levels.ravel().repeat(2),
            np.repeat([1, 1, 2, 0, 3, 3], 2) + white[0, :12],
            steps,
        ),
    )
    yield "one number", fem.calibrate(lambda size: size, 2.0, {"size": free["size"]}, sigma=0.1)
    batch = fem.calibrate(decay, noisy, {"rate": free["rate"]}, specimens={"size": [2.0, 2.1]})
    yield from zip(["first specimen", "second specimen"], batch, strict=True)


def write_fits():
    stored = {}
    for name, fit in fits():
        fields = {key: getattr(fit, key) for key in attributes(fit)}
        stored[name] = fit, fields, fit.interval(0.9), repr(fit)
    (PINNED / "fits.pickle").write_bytes(pickle.dumps(stored, protocol=4))


def signature(name, function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    return f"{name}{inspect.Signature(bare)}"


def members(instance):
    inherited = ("count", "index", "__contains__", "__getitem__", "__iter__", "__len__")
    names = [name for name in dir(instance) if name[0] != "_" or name in OPERATORS]
    return [name for name in names if not (isinstance(instance, tuple) and name in inherited)]


def is_method(instance, name):
    return inspect.isfunction(inspect.getattr_static(type(instance), name, None))


def attributes(instance):
    return [name for name in members(instance) if not is_method(instance, name)]


def released_keys(kind, scratch):
    """Those that the reader allows, when it comes upon one that it does not."""
    (scratch / "file.toml").write_text(with_keys(kind, ["no_such_key"]))
    with mock.patch.object(Section, "__init__", autospec=True, side_effect=Section.__init__) as spy:
        assert main.main(["run", str(scratch / "file.toml"), "--out", str(scratch)]) == 1
    _, entries, place, allowed = spy.call_args.args
    assert "no_such_key" in entries and place == TABLES[kind][1]
    return list(allowed)


def flags(parser):
    return [flag for action in parser._actions for flag in action.option_strings]


def write_interface(scratch):
    shutil.copy(PINNED / "logger.csv", scratch)
    objects, parser = instances(), main._parser()
    (commands,) = (a.choices for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    results = ("Fit", "Record", "Solution", "Solution2D", "Status")  # which no user constructs
    methods = {
        owner: [signature(n, getattr(each, n)) for n in members(each) if is_method(each, n)]
        for owner, each in objects.items()
    }
    del objects["galerkin().solution"]  # the manual promises only a function of x
    methods["galerkin().solution"] = methods["galerkin().solution"][:1]
    tables = {
        "names": {"jaxfem": fem.__all__, "examples": list(examples._files())},
        "signatures": {
            name: signature("", getattr(fem, name)) for name in fem.__all__ if name not in results
        },
        "attributes": {owner: attributes(each) for owner, each in objects.items()},
        "methods": {owner: found for owner, found in methods.items() if found},
        "tuples": {
            owner: each._fields for owner, each in objects.items() if isinstance(each, tuple)
        },
        "status": {status.name: int(status) for status in fem.Status},
        "keys": {kind: released_keys(kind, scratch) for kind in TABLES},
        "flags": {"jaxfem": flags(parser)}
        | {f"jaxfem {name}": flags(command) for name, command in commands.items()},
    }
    lines = ["# The interface of the first release. See ../write.py, and never write it again."]
    for title, table in tables.items():
        lines += ["", f"[{title}]"]
        for key, value in table.items():
            lines += entry(key if key.isidentifier() else f'"{key}"', value)
    (PINNED / "interface.toml").write_text("\n".join(lines) + "\n")


def entry(key, value):
    if len(line := f"{key} = {json.dumps(value)}") <= 100:
        return [line]
    if isinstance(value, str):
        return [f'{key} = """', *textwrap.wrap(value, 100, subsequent_indent="    "), '"""']
    items = " ".join(json.dumps(item).replace(" ", "\0") + "," for item in value)
    rows = textwrap.wrap(items, 96, break_on_hyphens=False)
    return [f"{key} = [", *("    " + row.replace("\0", " ") for row in rows), "]"]


if __name__ == "__main__":
    assert not (PINNED / "interface.toml").exists(), "These files are never written again."
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        write_record()
        write_results(Path(folder))
        write_fits()
        write_interface(Path(folder))
