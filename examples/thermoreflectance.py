"""Predict the phase of frequency-domain thermoreflectance, for a metal film on three substrates."""

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import pyplot

import jaxfem as fem

SPOT = 6e-6  # m: the 1/e² radius of both the pump and the probe
SUBSTRATES = {"glass": (1.4, 1.6e6), "sapphire": (35.0, 3.1e6), "silicon": (140.0, 1.65e6)}
hertz = np.logspace(4, 7, 31)

# Gauss points in the wavenumber κ of the Hankel transform, as far as the spots have any weight.
points, weights = np.polynomial.legendre.leggauss(48)
wavenumbers, weights = (points + 1) * 4 / SPOT, weights * 4 / SPOT


def surface(wavenumber, conductivity, capacity):
    """The surface's temperature per unit flux. Heat that spreads sideways is a reaction k κ²."""
    layers = fem.Layers(
        fem.Layer(100e-9, conductivity=180.0, capacity=2.43e6, reaction=180.0 * wavenumber**2),
        fem.Contact(1e-8),
        fem.Layer(
            jnp.inf,
            conductivity=conductivity,
            capacity=capacity,
            reaction=conductivity * wavenumber**2,
        ),
    )
    return fem.response(fem.Heat(layers, left=fem.Neumann(1.0)), periods=1 / hertz)(0.0)


@jax.jit
def signal(conductivity, capacity):
    """What the probe sees, in kelvins per watt that the film absorbs."""
    surfaces = jax.vmap(lambda wavenumber: surface(wavenumber, conductivity, capacity))(wavenumbers)
    spots = jnp.exp(-((wavenumbers * SPOT) ** 2) / 4)
    return (weights * wavenumbers * spots) @ surfaces / (2 * jnp.pi)


signals = {name: signal(*material) for name, material in SUBSTRATES.items()}

figure, (phases, amplitudes) = pyplot.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for name, values in signals.items():
    label = f"{name}, {SUBSTRATES[name][0]:g} W/m K"
    phases.semilogx(hertz, np.angle(values, deg=True), label=label)
    amplitudes.loglog(hertz, abs(values), label=label)
phases.set(title="Phase", xlabel="frequency (Hz)", ylabel="phase (degrees)")
amplitudes.set(title="Amplitude", xlabel="frequency (Hz)", ylabel="K/W", ylim=(1e2, 1e4))
phases.legend(title="100 nm of aluminium on")
figure.savefig("thermoreflectance.png")
print("Wrote thermoreflectance.png")
