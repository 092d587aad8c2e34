"""Finite elements in pure JAX, to batch and to differentiate.

Importing this package turns on 64-bit floats, unless `JAX_ENABLE_X64` is set.
"""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from jaxfem.problem.boundaries import Dirichlet, Neumann, Robin
from jaxfem.problem.fields import Laminate, Table
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import Contact, Layer, Layers
from jaxfem.solution.solution import Solution
from jaxfem.solving.matrices import assemble, stability_limit
from jaxfem.solving.solve import solve
from jaxfem.studies.sweep import sweep
from jaxfem.tracing.checks import Status

__version__ = "0.1.0"

__all__ = [
    "Contact",
    "Dirichlet",
    "Heat",
    "Laminate",
    "Layer",
    "Layers",
    "Neumann",
    "Robin",
    "Solution",
    "Status",
    "Table",
    "assemble",
    "solve",
    "stability_limit",
    "sweep",
]
