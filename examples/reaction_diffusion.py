"""Two species in the reaction A + 2B → 3B: a front of B eats its way into A."""

import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot

import jaxfem as fem


def travelling_front(x, t):
    """The exact solution on an endless line, where both species diffuse alike."""
    b = 1 / (1 + jnp.exp(x / np.sqrt(2) - t / 2))
    return jnp.stack([1 - b, b], axis=-1)


def equation(x, t, u, dudx):
    rate = u[0] * u[1] ** 2
    return [1, 1], dudx, [-rate, rate]


def closed_ends(xl, ul, xr, ur, t):
    return [0, 0], [1, 1], [0, 0], [1, 1]


x, times = np.linspace(-15, 35, 251), [0.0, 14.0, 28.0]
u = fem.pdepe(0, equation, lambda x: travelling_front(x, 0.0), closed_ends, x, times)

figure, ax = pyplot.subplots(figsize=(7, 3.8), layout="constrained")
for t, profiles in zip(times, np.asarray(u), strict=True):
    ax.set_prop_cycle(color=["tab:blue", "tab:orange"])
    computed = ax.plot(x, profiles, linewidth=2.6)
    exact = ax.plot(x, travelling_front(x, t), "k--", linewidth=1)
    ax.text(t / np.sqrt(2) + 1, 0.5, f"t = {t:g}", va="center")
ax.legend([*computed, exact[0]], ["A", "B", "exact"], loc="center right")
ax.set(title="A + 2B → 3B", xlabel="x", ylabel="concentration")
figure.savefig("reaction_diffusion.png")
print("Wrote reaction_diffusion.png")
