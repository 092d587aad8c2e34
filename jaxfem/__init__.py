"""Finite elements in pure JAX, to batch and to differentiate.

Importing this package turns on 64-bit floats, unless `JAX_ENABLE_X64` is set.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from jaxfem.analysis.convergence import convergence
from jaxfem.analysis.galerkin import galerkin
from jaxfem.analysis.homogenize import homogenize
from jaxfem.analysis.matrices import assemble, stability_limit
from jaxfem.analysis.modes import modes
from jaxfem.analysis.response import response
from jaxfem.problem.boundaries import Dirichlet, Neumann, Reservoir, Robin
from jaxfem.problem.fields import Laminate, Table
from jaxfem.problem.heat import Heat
from jaxfem.problem.latent import LatentHeat
from jaxfem.problem.layers import Contact, Layer, Layers
from jaxfem.problem.poisson import Poisson2D
from jaxfem.problem.wave import Wave
from jaxfem.rectangle.solution import Solution2D
from jaxfem.solution.solution import Solution
from jaxfem.solving.solve import solve
from jaxfem.sweeps.sweep import sweep
from jaxfem.systems.pdepe import pdepe
from jaxfem.systems.pdeval import pdeval
from jaxfem.tracing.checks import Status

if TYPE_CHECKING:
    from jaxfem.files.loading import load
    from jaxfem.fitting.calibrate import calibrate
    from jaxfem.fitting.fit import Fit
    from jaxfem.fitting.parameters import Parameter, Uncertain
    from jaxfem.plots.sweeps import plot_sweep
    from jaxfem.records.profile import read_profile
    from jaxfem.records.reader import read_record
    from jaxfem.records.record import Record

# These need pandas, SciPy or matplotlib, and so load when they are first used.
_LAZY = {
    "Fit": "fitting.fit",
    "Parameter": "fitting.parameters",
    "Record": "records.record",
    "Uncertain": "fitting.parameters",
    "calibrate": "fitting.calibrate",
    "load": "files.loading",
    "plot_sweep": "plots.sweeps",
    "read_profile": "records.profile",
    "read_record": "records.reader",
}

__version__ = "0.2.0"

__all__ = [
    "Contact",
    "Dirichlet",
    "Fit",
    "Heat",
    "Laminate",
    "LatentHeat",
    "Layer",
    "Layers",
    "Neumann",
    "Parameter",
    "Poisson2D",
    "Record",
    "Reservoir",
    "Robin",
    "Solution",
    "Solution2D",
    "Status",
    "Table",
    "Uncertain",
    "Wave",
    "assemble",
    "calibrate",
    "convergence",
    "galerkin",
    "homogenize",
    "load",
    "modes",
    "pdepe",
    "pdeval",
    "plot_sweep",
    "read_profile",
    "read_record",
    "response",
    "solve",
    "stability_limit",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'jaxfem' has no attribute {name!r}")
    return getattr(importlib.import_module(f"jaxfem.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
