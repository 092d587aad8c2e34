"""Solve a fin by linear elements, quadratic elements and differences, on the same nodes."""

import numpy as np
from matplotlib import pyplot

import jaxfem as fem

NODES = np.array([3, 5, 11, 21, 41])
METHODS = {
    "differences": {"degree": 1, "mass": "lumped", "quadrature": "trapezoid"},
    "linear elements": {"degree": 1},
    "quadratic elements": {"degree": 2},
}

fin = fem.Heat((0.0, 1.0), reaction=3.0, right=fem.Dirichlet(1.0))
x = np.linspace(0, 1, 101)
exact = np.cosh(np.sqrt(3) * x) / np.cosh(np.sqrt(3))

profiles = {}
for name, options in METHODS.items():
    cells = (NODES - 1) // options["degree"]
    profiles[name] = fem.sweep(lambda: fin, {"cells": cells}, probes=x, **options).u.values

figure, (coarse, errors) = pyplot.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for (name, u), style in zip(profiles.items(), ["s-", "x--", "o-"], strict=True):
    coarse.plot(x, u[0], style, markevery=50, label=name)
    errors.loglog(NODES, abs(u[:, 0] - exact[0]), style, label=name)
coarse.plot(x, exact, "k--", linewidth=1, label="exact")
coarse.set(title="A fin on three nodes", xlabel="x", ylabel="u")
errors.set(title="Error at the tip, x = 0", xlabel="nodes", ylabel="|u − exact|")
errors.set_xticks(NODES, NODES)
errors.set_xticks([], minor=True)
coarse.legend()
errors.legend()
figure.savefig("fin_elements.png")
print("Wrote fin_elements.png")
