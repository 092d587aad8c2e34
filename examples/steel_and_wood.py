"""Heat one end of a steel bar and of a wooden one: the wood's middle barely notices."""

import numpy as np
from matplotlib import pyplot

import jaxfem as fem

DIFFUSIVITIES = {"steel": 1.172e-5, "wood": 8.2e-8}  # m²/s


def bar(diffusivity):
    return fem.Heat(
        (0.0, 0.05),
        conductivity=diffusivity,
        left=fem.Dirichlet(300.0),
        right=fem.Dirichlet(373.0),
        initial=300.0,
        t_end=500.0,
    )


axes = {"diffusivity": list(DIFFUSIVITIES.values())}
study = fem.sweep(bar, axes, cells=100, degree=2, steps=20_000, times=[2, 10, 50, 500])

figure, panels = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for ax, (name, diffusivity) in zip(panels, DIFFUSIVITIES.items(), strict=True):
    profiles = study.u.sel(diffusivity=diffusivity)
    ax.set_prop_cycle(color=pyplot.cm.viridis(np.linspace(0, 0.88, len(study.t))))
    ax.plot(study.x, profiles.T, label=[f"t = {t:g} s" for t in study.t.values])
    ax.set(title=f"{name}: diffusivity {diffusivity:g} m²/s", xlabel="x (m)")
    ax.legend()
panels[0].set_ylabel("temperature (K)")
figure.savefig("steel_and_wood.png")
print("Wrote steel_and_wood.png")
