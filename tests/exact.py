"""The reference problems that have exact solutions, each as (problem, solution)."""

import jax.numpy as jnp
import numpy as np
from scipy import optimize, special

import jaxfem as fem
from tests.problems import COLD_ENDS, composite_rod

PI, J = np.pi, 2.404825557695773
N = np.arange(1, 600)[:, None, None]


def rod(length, diffusivity, initial, left, right, t_end):
    """H3 and H4, with their Fourier series."""
    ends = {"left": fem.Dirichlet(left), "right": fem.Dirichlet(right)}
    problem = fem.Heat((0, length), conductivity=diffusivity, initial=initial, t_end=t_end, **ends)
    sizes = 2 / (PI * N) * (initial - left - (-1.0) ** N * (initial - right))

    def exact(x, t):
        modes = np.sin(N * PI * x / length) * np.exp(-diffusivity * (N * PI / length) ** 2 * t)
        return left + (right - left) * x / length + np.sum(sizes * modes, axis=0)

    return problem, exact


def bessel(x):
    return sum((-((J * x / 2) ** 2)) ** n / special.factorial(n) ** 2 for n in range(14))


CASES = {
    "S2": (
        fem.Heat((-1, 1), conductivity=lambda x: 1 + x**2, source=1.0, left=fem.Dirichlet(0.0)),
        lambda x: np.log(np.sqrt(2 / (1 + x**2))) + np.arctan(x) + PI / 4,
    ),
    "S7": (
        fem.Heat((0, 1), reaction=3.0, right=fem.Dirichlet(1.0)),
        lambda x: np.cosh(np.sqrt(3) * x) / np.cosh(np.sqrt(3)),
    ),
    "N2": (
        fem.Heat(
            (0, 50), conductivity=lambda u: 1 - u, left=fem.Dirichlet(1), right=fem.Dirichlet(0)
        ),
        lambda x: 1 - np.sqrt(x / 50),
    ),
    "H3": rod(2, 1.172e-5, 473, 273, 273, 1e5),
    "H4 steel": rod(0.05, 1.172e-5, 300, 300, 373, 500),
    "H4 wood": rod(0.05, 8.2e-8, 300, 300, 373, 500),
    "H6 cylinder": (
        fem.Heat((0, 1), geometry="cylinder", right=fem.Dirichlet(0.0), initial=bessel, t_end=0.3),
        lambda x, t: special.j0(J * x) * np.exp(-(J**2) * t),
    ),
    "W1": (
        fem.Wave((0, 1), initial=lambda x: jnp.sin(PI * x), t_end=0.4, **COLD_ENDS),
        lambda x, t: np.sin(PI * x) * np.cos(PI * t),
    ),
}


def in_series(problem, resistance, hot, cold, films=(0, 0)):
    """A steady wall: u falls with the `resistance` from its left face."""

    def exact(x):
        total = films[0] + resistance(x)[-1] + films[1]
        return hot + (cold - hot) * (films[0] + resistance(x)) / total

    return problem, exact


def layered_pipe():
    radii, k = np.array([0.01, 0.03, 0.04, 0.06]), np.array([0.2, 50, 0.2])
    layers = [fem.Layer(d, conductivity=own) for d, own in zip(np.diff(radii), k, strict=True)]
    ends = {"left": fem.Robin(10, 20), "right": fem.Robin(10, 480)}
    pipe = fem.Heat(fem.Layers(*layers, start=0.01), geometry="cylinder", **ends)

    def resistance(x):
        return np.log(np.clip(x[:, None], radii[:-1], radii[1:]) / radii[:-1]) @ (1 / k)

    return in_series(pipe, resistance, 20, 480, 1 / (10 * radii[[0, -1]]))


def contact():
    parts = fem.Layer(0.1), fem.Contact(0.05), fem.Layer(0.2, conductivity=4)
    wall = fem.Heat(fem.Layers(*parts), left=fem.Dirichlet(100), right=fem.Dirichlet(0))

    def resistance(x):
        beyond = np.cumsum(np.diff(x, prepend=-1) < 1e-14)  # the contact has two nodes
        return np.minimum(x, 0.1) + 0.05 * beyond + np.maximum(x - 0.1, 0) / 4

    return in_series(wall, resistance, 100, 0)


def composite_modes(x, t, layers=16):
    """H1 at ε = 1/8. Each mode is carried exactly from layer to layer."""

    def mode(rate, x):
        value, flux, shape = 0.0, 1.0, np.zeros_like(x)
        for layer in range(layers):
            k = 1.0 + layer % 2
            q, past = np.sqrt(rate / k), x - layer / layers
            own = value * np.cos(q * past) + flux / (k * q) * np.sin(q * past)
            shape, c, s = np.where(past >= 0, own, shape), np.cos(q / layers), np.sin(q / layers)
            value, flux = value * c + flux / (k * q) * s, flux * c - k * q * value * s
        return shape

    nodes, weights = np.polynomial.legendre.leggauss(16)
    points = ((np.arange(layers)[:, None] + (nodes + 1) / 2) / layers).ravel()
    weights, total, rates = np.tile(weights, layers), 0.0, np.linspace(1, 130, 500) ** 2
    ends = np.array([mode(rate, np.ones(1))[0] for rate in rates])
    for i in np.flatnonzero(ends[:-1] * ends[1:] < 0):
        rate = optimize.brentq(lambda rate: mode(rate, np.ones(1))[0], *rates[i : i + 2])
        shape = mode(rate, points)
        size = weights @ (shape * np.sin(PI * points)) / (weights @ shape**2)
        total = total + size * np.exp(-rate * t) * mode(rate, x)
    return total


def swinging_end():
    """H5: a standing swing, less the modes that make it start from zero."""
    length, diffusivity, pace = 0.1, 35 / (7200 * 440.5), PI / 40
    ends = {"left": fem.Dirichlet(0), "right": fem.Dirichlet(lambda t: 100 * jnp.sin(pace * t))}
    problem = fem.Heat((0, length), conductivity=diffusivity, initial=0.0, t_end=32, **ends)
    q, rates = np.sqrt(1j * pace / diffusivity), diffusivity * (N * PI / length) ** 2
    sizes = -200 * (-1.0) ** N / (PI * N) * pace * rates / (rates**2 + pace**2)

    def exact(x, t):
        swing = 100 * np.imag(np.sinh(q * x) / np.sinh(q * length) * np.exp(1j * pace * t))
        return swing + np.sum(sizes * np.sin(N * PI * x / length) * np.exp(-rates * t), axis=0)

    return problem, exact


def springs():
    """W2, in its first mode."""
    pace = optimize.brentq(lambda w: w * np.tan(w / 2) - 3, 0, 3)
    ends = {"left": fem.Robin(3, 0), "right": fem.Robin(3, 0)}
    string = fem.Wave((0, 1), initial=lambda x: jnp.cos(pace * (x - 0.5)), t_end=1, **ends)
    return string, lambda x, t: np.cos(pace * (x - 0.5)) * np.cos(pace * t)


def radiating_bar():
    space = fem.Robin(0, 300, emissivity=0.98, absolute_zero=0)
    bar = fem.Heat((0, 0.1), conductivity=55.6, left=fem.Dirichlet(1000), right=space)
    glow = 0.98 * 5.670374419e-8
    tip = optimize.brentq(lambda u: 556 * (1000 - u) - glow * (u**4 - 300.0**4), 300, 1000)
    return in_series(bar, lambda x: x, 1000, tip)


def barenblatt(x, t):
    return t ** (-1 / 3) * jnp.maximum(0, 1 - x**2 * t ** (-2 / 3) / 12)


def porous():
    run = {"initial": lambda x: barenblatt(x, 0.001), "t_start": 0.001, "t_end": 0.01}
    return fem.Heat((-1, 1), conductivity=lambda u: 2 * u, **run)


def aluminium(width):
    return fem.Heat(
        (0, 0.1),
        conductivity=lambda u: jnp.where(u < 660, 210.0, 95.0),
        capacity=fem.Table("u", [0, 660], [3e6, 2.58e6], "previous"),
        latent_heat=fem.LatentHeat(660, width, 1.08048e9),
        left=fem.Dirichlet(580.0),
        right=fem.Dirichlet(740.0),
        initial=740.0,
        t_end=6.0,
    )


def neumann(x, t, root=0.272960):
    solid, liquid = 210 / 3e6, 95 / 2.58e6
    frozen = 580 + 80 * special.erf(x / np.sqrt(4 * solid * t)) / special.erf(root)
    tail = special.erfc(x / np.sqrt(4 * liquid * t)) / special.erfc(root * np.sqrt(solid / liquid))
    return np.where(frozen < 660, frozen, 740 - 80 * tail)


FILM_AND_HELD = {"left": fem.Robin(100, 400), "right": fem.Dirichlet(39.18)}
HEATED = {"conductivity": 4, "left": fem.Neumann(3), "right": fem.Dirichlet(7)}
MORE_CASES = {
    "S1": (
        fem.Heat((0, 1), conductivity=5, left=fem.Robin(3, 2), right=fem.Dirichlet(0)),
        lambda x: 0.75 * (1 - x),
    ),
    "S3": (
        fem.Heat((0, 2), source=5, **HEATED),
        lambda x: 7 + 3 * (2 - x) / 4 + 5 * (4 - x**2) / 8,
    ),
    "S4": (
        fem.Heat((0, 2), point_sources=[(0.7, 1)], **HEATED),
        lambda x: 7 + (3 * (2 - x) + 2 - np.maximum(x, 0.7)) / 4,
    ),
    "S5": in_series(
        fem.Heat((0, 0.1), conductivity=lambda x: 40 + 200 * x, **FILM_AND_HELD),
        lambda x: np.log1p(5 * x) / 200,
        *(400, 39.18, (1 / 100, 0)),
    ),
    "S6": in_series(
        fem.Heat((0.2, 0.3), geometry="cylinder", conductivity=40, **FILM_AND_HELD),
        lambda x: np.log(x / 0.2) / 40,
        *(400, 39.18, (1 / 20, 0)),
    ),
    "S8": (
        fem.Heat((0, 1), source=-1, left=fem.Dirichlet(0), right=fem.Neumann(1)),
        lambda x: x**2 / 2,
    ),
    "S9": layered_pipe(),
    "S10": contact(),
    "H1": (composite_rod(1 / 8), composite_modes),
    "H5": swinging_end(),
    "H6 sphere": (
        fem.Heat(
            (0, 1),
            geometry="sphere",
            right=fem.Dirichlet(lambda t: 1 + 6 * t),
            initial=lambda x: x**2,
            t_end=1,
        ),
        lambda x, t: x**2 + 6 * t,
    ),
    "W2": springs(),
    "N1": radiating_bar(),
    "N5": (
        fem.Heat(
            (0, 1),
            capacity=PI**2,
            left=fem.Dirichlet(0),
            right=fem.Neumann(lambda t: -PI * jnp.exp(-t)),
            initial=lambda x: jnp.sin(PI * x),
            t_end=2,
        ),
        lambda x, t: np.exp(-t) * np.sin(PI * x),
    ),
}
FRONTS = {"N3": (porous(), barenblatt), "N4": (aluminium(1e-3), neumann)}
