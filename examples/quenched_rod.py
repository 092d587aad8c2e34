"""Quench both ends of a steel rod, and step it in four ways: two of them go wrong."""

from matplotlib import pyplot

import jaxfem as fem

DIFFUSIVITY, CELLS, STEPS = 1.172e-5, 200, 100


def quench(step, **options):
    cold = fem.Dirichlet(273.0)
    rod = fem.Heat(
        (0.0, 2.0),
        conductivity=DIFFUSIVITY,
        left=cold,
        right=cold,
        initial=473.0,
        t_end=STEPS * step,
    )
    # With throw=False an unstable run is kept, so that it can be drawn.
    return fem.solve(rod, cells=CELLS, steps=STEPS, throw=False, **options)


EXPLICIT = {"theta": 0.0, "mass": "lumped", "quadrature": "trapezoid"}
stable, unstable = quench(4.0, **EXPLICIT), quench(5.0, **EXPLICIT)
crank_nicolson, default = quench(1000.0, theta=0.5), quench(1000.0)

figure, (early, late) = pyplot.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for sol, colour, verdict in [(unstable, "C3", "unstable"), (stable, "C0", "stable")]:
    step = sol.t[1]
    r = DIFFUSIVITY * step / sol.x[1] ** 2
    label = f"step {step:g} s, r = {r:.2f}: {verdict}"
    early.plot(sol.x[:21], sol(sol.x[:21], 60.0), ".-", color=colour, label=label)
early.set(title="Explicit differences, at t = 60 s", xlabel="x (m)", ylabel="temperature (K)")

for sol, colour, name in [(crank_nicolson, "C3", "Crank–Nicolson"), (default, "C0", "default")]:
    late.plot(sol.t[:31], sol(0.01, sol.t[:31]), ".-", color=colour, label=name)
late.axhline(273, color="k", linestyle="--", linewidth=1, label="the cold end")
late.set(title="Steps of 1000 s, at x = 0.01 m", xlabel="t (s)", ylabel="temperature (K)")
early.locator_params("x", nbins=5)
late.locator_params("x", nbins=4)
early.legend()
late.legend()
figure.savefig("quenched_rod.png")
print(f"The least u is {crank_nicolson.u.min():.1f} K by Crank-Nicolson,", end=" ")
print(f"and {default.u.min():.1f} K by default. Wrote quenched_rod.png")
