"""The reference problems with solubility, reservoirs, unbounded bodies and periodic data."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxfem as fem

DAY, HOUR = 86400.0, 3600.0


def membrane(solubility=6.0, t_end=0.2):
    """R1."""
    layers = fem.Layers(
        fem.Layer(0.5, conductivity=2.0, solubility=3.0),
        fem.Layer(0.5, conductivity=5.0, solubility=solubility),
    )
    start = {} if t_end is None else {"initial": 0.0, "t_end": t_end}
    return fem.Heat(layers, left=fem.Dirichlet(3.0), right=fem.Dirichlet(0.0), **start)


def bath(geometry):
    """R2."""
    capacity = 1 / {"slab": 1, "cylinder": 2, "sphere": 3}[geometry]
    right = fem.Reservoir(capacity, 1.0)
    return fem.Heat((0, 1), geometry=geometry, right=right, initial=0.0, t_end=0.5)


def migration(volume=0.01, start=0.0, film=1e-8, in_food=0.1, in_core=5.0, core=1000.0):
    """R3."""
    layers = fem.Layers(
        fem.Layer(50e-6, conductivity=1e-15, initial=0.0),
        fem.Layer(100e-6, conductivity=1e-13, solubility=in_core, initial=core),
    )
    food = fem.Reservoir(volume, start, coefficient=film, solubility=in_food)
    return fem.Heat(layers, left=food, t_end=3650 * DAY)


def borehole(k=2.2, resistance=0.11, power=48.0, ground=0.0, t_end=72 * HOUR):
    """R4. The power and the fluid's capacity are per metre."""
    wall = 2 * np.pi * 0.0665
    fluid = fem.Reservoir(2e4 / wall, coefficient=1 / (resistance * wall), flux=power / wall)
    return fem.Heat(
        (0.0665, jnp.inf),
        geometry="cylinder",
        conductivity=k,
        capacity=2.3e6,
        left=fluid,
        initial=ground,
        t_end=t_end,
    )


def column(advection=0.5, t_end=20.0):
    """R7."""
    closed = fem.Neumann(0.0, total=True)
    return fem.Heat(
        (0, 1),
        conductivity=0.1,
        advection=advection,
        left=closed,
        right=closed,
        initial=1.0,
        t_end=t_end,
    )


def roof(conductivity=0.023, swing=10.0, period=DAY, capacity=1121.0 * 1465):
    """F4."""
    return fem.Heat(
        (0, 0.3048),
        conductivity=conductivity,
        capacity=capacity,
        left=fem.Dirichlet(lambda t: 20 + swing * jnp.cos(2 * jnp.pi * t / period)),
        right=fem.Dirichlet(0.0),
        initial="periodic",
        t_end=period,
    )


def concrete_wall(inside, outside, conductivity=1.8):
    """F1, with the amplitudes of the two air temperatures."""
    return fem.Heat(
        (0, 0.2),
        conductivity=conductivity,
        capacity=2.4e6,
        left=fem.Robin(1 / 0.13, inside),
        right=fem.Robin(1 / 0.04, outside),
    )


def streambed(seepage, top=1.0, **start):
    """F2."""
    medium = {"conductivity": 1.5, "capacity": 3e6, "advection": 4.18e6 * seepage}
    return fem.Heat((0, jnp.inf), **medium, left=fem.Dirichlet(top), **start)


def coated_substrate(wavenumber, contact=1e-8, substrate=35.0):
    """F5, for one wavenumber of the Hankel transform."""
    layers = fem.Layers(
        fem.Layer(100e-9, conductivity=180.0, capacity=2.43e6, reaction=180.0 * wavenumber**2),
        fem.Contact(contact),
        fem.Layer(
            jnp.inf, conductivity=substrate, capacity=3.1e6, reaction=substrate * wavenumber**2
        ),
    )
    return fem.Heat(layers, left=fem.Neumann(1.0))


def check_derivatives(function, values, rtol=1e-6):
    """Forward and reverse, in each of the named `values`, against central differences."""
    scales = np.array([abs(value) or 1.0 for value in values.values()])

    def scaled(shares):
        return function(
            **dict(zip(values, np.array([*values.values()]) + shares * scales, strict=True))
        )

    zero, step = jnp.zeros(len(values)), 1e-3
    shifts = jnp.concatenate(
        [multiple * step * jnp.eye(len(values)) for multiple in (-2, -1, 1, 2)]
    )
    samples = jax.jit(jax.vmap(scaled))(shifts).reshape(4, -1)
    differences = np.array([1, -8, 8, -1]) @ samples / (12 * step)
    assert np.all(np.abs(differences) > 1e-6 * np.abs(samples[0])), "an input has no effect"
    for derivative in (jax.jacfwd, jax.grad):
        np.testing.assert_allclose(jax.jit(derivative(scaled))(zero), differences, rtol=rtol)
