"""Count the iterations of SOR against its relaxation factor, on three grids."""

import numpy as np
from matplotlib import pyplot

import jaxfem as fem

plate = fem.Poisson2D(
    ((0.0, 1.0), (0.0, 1.0)),
    source=lambda x, y: x * (1 - y),
    left=fem.Dirichlet(-10.0),
    right=fem.Dirichlet(10.0),
    bottom=fem.Dirichlet(0.0),
    top=fem.Dirichlet(20.0),
)

iterations = fem.sweep(
    lambda: plate,
    {"cells": [10, 15, 20], "omega": np.arange(1.0, 1.95, 0.01)},
    solver="sor",
    max_iterations=1000,
    quadrature="trapezoid",  # the five-point stencil
    measure=lambda sol: {"iterations": sol.iterations},
).iterations

figure, ax = pyplot.subplots(figsize=(8, 4), layout="constrained")
for i, cells in enumerate(iterations.cells.values):
    counts, best = iterations.sel(cells=cells), 2 / (1 + np.sin(np.pi / cells))
    ax.semilogy(counts.omega, counts, label=f"{cells} × {cells} cells")
    ax.axvline(best, color=f"C{i}", linestyle=":")
    print(f"{cells} a side: fewest at omega = {counts.idxmin():.3f}; the formula gives {best:.3f}")
ax.plot([], [], "k:", label="ω = 2/(1 + sin(π/n))")
ax.set(title="SOR on the five-point stencil", xlabel="relaxation factor ω", ylabel="iterations")
ticks = [50, 100, 200, 400, 800]
ax.set_yticks(ticks, ticks)
ax.set_yticks([], minor=True)
figure.legend(loc="outside right center", frameon=False)
figure.savefig("sor_iterations.png")
print("Wrote sor_iterations.png")
