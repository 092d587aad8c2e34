"""The synthetic inputs of the files in c9b0dee/, in the released interface alone."""

import copy
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxfem as fem

PINNED = Path(__file__).with_name("c9b0dee")
CONDUCTIVITIES = np.linspace(1.0, 4.0, 4)


def heated_slab(conductivity, source=3.0):
    """u = source x (1 − x)/(2 conductivity), which linear cells give exactly at their nodes."""
    cold = fem.Dirichlet(0.0)
    return fem.Heat((0.0, 1.0), conductivity=conductivity, source=source, left=cold, right=cold)


def slab_sweep(store, **options):
    return fem.sweep(
        heated_slab,
        {"conductivity": CONDUCTIVITIES},
        measure=lambda sol: {"peak": sol.u.max()},
        sensitivities=["conductivity", "source"],
        cells=4,
        store=store,
        **options,
    )


def instances():
    """One of each released class, and of each result that the manual describes."""
    slab, cold = heated_slab(1.0), fem.Dirichlet(0.0)
    space = {"degree": 1, "quadrature": "gauss", "mass": "consistent"}
    solution, plate = fem.solve(slab, cells=2), fem.Poisson2D(((0, 1), (0, 1)), left=cold)
    matrices = fem.assemble(slab, cells=2, **space)
    ritz = fem.galerkin(slab, [lambda x: x * (1 - x)])
    classes = [
        slab,
        cold,
        plate,
        solution,
        fem.solve(plate, cells=2),
        fem.Wave((0, 1), t_end=1.0),
        fem.Neumann(0.0),
        fem.Robin(1.0, 0.0),
        fem.Table("x", [0, 1], [1, 2]),
        fem.Laminate([1, 2], 0.5),
        fem.LatentHeat(0.0, 1.0, 1.0),
        fem.Layers(fem.Layer(1.0)),
        fem.Layer(1.0),
        fem.Contact(1.0),
        fem.Parameter(1.0),
        fem.calibrate(lambda a: a * jnp.ones(3), [1.0, 2.0, 6.0], {"a": fem.Parameter(1.0)}),
        fem.read_record(PINNED / "logger.csv"),
    ]
    return {type(each).__name__: each for each in classes} | {
        "assemble()": matrices,
        "assemble().mass": matrices.mass,
        "convergence()": fem.convergence(slab, [2, 3], exact=lambda x: 1.5 * x * (1 - x)),
        "galerkin()": ritz,
        "galerkin().solution": ritz.solution,
        "homogenize()": fem.homogenize(fem.Heat((0, 1), conductivity=fem.Laminate([1, 2], 0.5))),
        "modes()": fem.modes(slab, 1, mesh=[0.0, 0.5, 1.0], **space),
        "solve().balance": solution.balance,
    }


_ROD = {"type": "Heat", "domain": [0, 1], "conductivity": "k", "reaction": 1}
_STEADY = {"format": 1, "parameters": {"k": 1}, "problem": _ROD, "solve": {"cells": 2}}
_PLATE = _STEADY | {"problem": {"type": "Poisson2D", "domain": [[0, 1], [0, 1]], "source": "k"}}
_LOGGED = _STEADY | {"problem": _ROD | {"initial": 0}, "record": {"file": "logger.csv"}}
_FIT = {"calibrate": {"parameters": {"k": {}}, "observed": [{}]}}
_PARTS = (
    "Column Contact Dirichlet Laminate LatentHeat Layer Layers Neumann Profile Range Robin Table"
)

# For each kind of table, a problem file that is sound up to that table, and the table's place.
TABLES = {
    "top": (_STEADY, ""),
    **{name: (_STEADY, name) for name in ("solve", "reference", "plot", "labels")},
    **{name: (_STEADY, name) for name in ("modes", "convergence")},
    "labels in a rectangle": (_PLATE, "labels"),
    "sweep": (_STEADY | {"sweep": {"axes": {}, "sensitivities": []}}, "sweep"),
    "record": (_LOGGED, "record"),
    "calibrate": (_STEADY | _FIT, "calibrate"),
    "a fitted parameter": (_STEADY | _FIT, "calibrate.parameters.k"),
    "a steady observation": (_STEADY | _FIT, "calibrate.observed[0]"),
    "an observed column": (_LOGGED | _FIT, "calibrate.observed[0]"),
    "an observation in a rectangle": (_PLATE | _FIT, "calibrate.observed[0]"),
    **{name: ({"problem": {"type": name}}, "problem") for name in ("Heat", "Wave", "Poisson2D")},
    **{
        name: (_LOGGED | {"problem": _ROD | {"source": {"type": name}}}, "problem.source")
        for name in _PARTS.split()
    },
}


def with_keys(kind, keys):
    """The text of a problem file whose table of this `kind` holds `keys`, in their order."""
    template, place = TABLES[kind]
    table = document = copy.deepcopy(template)
    for step in re.findall(r"\w+", place):
        table = table[int(step)] if step.isdigit() else table.setdefault(step, {})
    for key in keys:
        table.setdefault(key, 0)
    return "".join(f"{key} = {_toml(value)}\n" for key, value in document.items())


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(value)
