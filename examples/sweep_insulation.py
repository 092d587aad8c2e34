"""Sweep the insulation on a thin hot pipe: a little of it loses more heat than none."""

import numpy as np

import jaxfem as fem

RADIUS, FILM = 0.004, 8.0


def pipe(thickness, conductivity):
    return fem.Heat(
        fem.Layers(fem.Layer(thickness, conductivity=conductivity), start=RADIUS),
        geometry="cylinder",
        left=fem.Dirichlet(80.0),
        right=fem.Robin(FILM, ambient=20.0),
    )


study = fem.sweep(
    pipe,
    {"thickness": np.linspace(1e-4, 0.03, 300), "conductivity": [0.04, 0.08, 0.16]},
    cells=16,
    degree=2,
    measure=lambda sol: {"loss": 2 * np.pi * RADIUS * sol.inflow[0]},
)
worst = RADIUS + study.loss.idxmax("thickness")
for k in study.conductivity.values:
    radius, most = worst.sel(conductivity=k), study.loss.sel(conductivity=k).max()
    print(f"k = {k}: {most:.1f} W/m at an outer radius of {radius:.4f} m; k/h is {k / FILM:.4f}")
