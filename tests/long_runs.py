"""One small study for all tests of stores and workers, so that each process compiles it once."""

import jax.numpy as jnp
import numpy as np

import jaxfem as fem

LOSSES = np.append(np.linspace(0.5, 4.0, 30), np.nan)  # sixteen tiles; the last is short and fails
FILE = f"""
[parameters]
loss = 1
[problem]
type = "Heat"
domain = [0, 1]
conductivity = "1 + x"
reaction = "loss"
source = "sin(x)"
left = {{ type = "Dirichlet", value = 0 }}
right = {{ type = "Robin", coefficient = 2, ambient = 1 }}
[solve]
cells = 4
[sweep.axes]
loss = {LOSSES[:-1].tolist()}
"""


def study(losses=LOSSES, source=lambda x: jnp.sin(x), film=2.0, end=0, **options):
    def fin(loss):
        conductivity = fem.Table("x", [0.0, 1.0], [1.0, 2.0])
        ends = {"left": fem.Dirichlet(0.0), "right": fem.Robin(film, 1.0)}
        return fem.Heat((0, 1), conductivity=conductivity, reaction=loss, source=source, **ends)

    options = {"cells": 4, "measure": lambda sol: {"near": sol.u[1 + end]}} | options
    return fem.sweep(fin, {"loss": losses}, progress=False, **options)
