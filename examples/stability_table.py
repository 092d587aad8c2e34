"""Tabulate three time schemes on four grids: a small step is not enough for the explicit one."""

import warnings

import jax.numpy as jnp
from matplotlib import pyplot

import jaxfem as fem

GRIDS = [(9, 9), (199, 9), (9, 199), (9, 999)]  # cells and steps
SCHEMES = {1.0: "implicit", 0.5: "Crank–Nicolson", 0.0: "explicit"}

rod = fem.Heat(
    (0.0, 1.0),
    conductivity=fem.Laminate([1.0, 2.0], period=1 / 8),
    left=fem.Dirichlet(0.0),
    right=fem.Dirichlet(0.0),
    initial=lambda x: jnp.sin(jnp.pi * x),
    t_end=1.0,
)

members = [(*grid, theta) for grid in GRIDS for theta in SCHEMES]
axes = dict(zip(["cells", "steps", "theta"], zip(*members, strict=True), strict=True))
with warnings.catch_warnings(action="ignore"):  # that some members are unstable is the point
    study = fem.sweep(
        lambda: rod,
        axes,
        paired=True,
        quadrature="trapezoid",
        measure=lambda sol: {"peak": jnp.abs(sol.u).max()},
    )
    limits = [fem.stability_limit(rod, 0.0, cells=n, quadrature="trapezoid") for n, _ in GRIDS]
peaks = study.peak.values.reshape(len(GRIDS), -1)
unstable = study.status.values.reshape(peaks.shape) == fem.Status.UNSTABLE

figure, ax = pyplot.subplots(figsize=(8, 2.6), layout="constrained")
table = ax.table(
    [
        [cells, f"1/{steps}", *(f"{peak:.3e}" for peak in row), f"1/{1 / limit:.0f}"]
        for (cells, steps), row, limit in zip(GRIDS, peaks, limits, strict=True)
    ],
    colLabels=[
        "cells",
        "step",
        *(f"{name}\nθ = {theta:g}" for theta, name in SCHEMES.items()),
        "longest stable\nexplicit step",
    ],
    colColours=["0.92"] * 6,
    cellLoc="center",
    bbox=(0, 0, 1, 1),
)
table.auto_set_font_size(False)
for row, column in zip(*unstable.nonzero(), strict=True):
    cell = table[row + 1, column + 2]
    cell.set_facecolor("mistyrose")
    cell.get_text().set(text="unstable", color="darkred", weight="bold")
ax.set_title("Composite rod: the largest |u| at t = 1")
ax.set_axis_off()
figure.savefig("stability_table.png")
print("Wrote stability_table.png")
