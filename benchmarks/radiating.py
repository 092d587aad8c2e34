"""256 boards in a fire, whose conductivity rises with temperature, at equal error.

Each solver has the cheapest settings, found by trial on even meshes, that keep both faces within
0.1 K of a fine solution at ten times. The peers use finite volumes and a tridiagonal Jacobian.
"""

import functools
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np
from scipy import integrate

import jaxfem as fem
from benchmarks.timing import compare, measure

MEMBERS, TIMES, ALLOWED = np.linspace(0.2, 0.6, 256), np.linspace(180, 1800, 10), 0.1
STEPS = np.cumsum([0, 10, 9, 8, 6, 4, 3, 3, 3, 2, 2])  # taken by each of the times
LEVELS = np.interp(np.arange(STEPS[-1] + 1), STEPS, np.r_[0, TIMES])
THICKNESS, CAPACITY, FILM, ROOM, GLOW = 0.03, 1e6, 25.0, 293.0, 0.8 * 5.670374419e-8


def fire(t: Any, xp: Any = jnp) -> Any:
    return ROOM + 900 * (1 - xp.exp(-t / 300))


def board(k: jax.Array) -> fem.Heat:
    radiation = {"emissivity": 0.8, "absolute_zero": 0.0}
    return fem.Heat(
        (0, THICKNESS),
        conductivity=lambda u: k * (1 + u / 1000),
        capacity=CAPACITY,
        left=fem.Robin(FILM, lambda t: fire(t), **radiation),
        right=fem.Robin(FILM, ROOM, **radiation),
        initial=ROOM,
        t_end=TIMES[-1],
    )


def with_jaxfem(cells: int = 2, steps: Any = LEVELS) -> np.ndarray:
    options = {"cells": cells, "degree": 3, "steps": steps, "theta": 0.5, "progress": False}
    return fem.sweep(board, {"k": MEMBERS}, times=TIMES, probes=[0, THICKNESS], **options).u.values


def rates(t: Any, u: Any, k: Any, xp: Any) -> Any:
    h = THICKNESS / (len(u) - 1)
    gained = [
        FILM * (a - v) + GLOW * (a**4 - v**4) for a, v in [(fire(t, xp), u[:1]), (ROOM, u[-1:])]
    ]
    potential = k / h * (u + u**2 / 2000)
    flows = xp.concatenate([gained[0], potential[:-1] - potential[1:], -gained[1]])
    return (flows[:-1] - flows[1:]) * _inverse_heat(len(u))


@functools.cache
def _inverse_heat(nodes: int) -> np.ndarray:
    return np.r_[2, np.ones(nodes - 2), 2] * (nodes - 1) / (CAPACITY * THICKNESS)


def bands(t: float, u: np.ndarray, k: float, xp: Any) -> np.ndarray:
    inverse, g = _inverse_heat(len(u)), k * (len(u) - 1) / THICKNESS * (1 + u / 1000)
    own = -2 * g
    own[[0, -1]] = -g[[0, -1]] - FILM - 4 * GLOW * u[[0, -1]] ** 3
    return np.stack([g * np.roll(inverse, 1), own * inverse, g * np.roll(inverse, -1)])


def with_scipy(cells: int = 64, rtol: float = 7e-5, members: Any = MEMBERS) -> np.ndarray:
    options = {"jac": bands, "lband": 1, "uband": 1, "rtol": rtol, "atol": 1e-6, "t_eval": TIMES}
    start = np.full(cells + 1, ROOM)
    runs = (
        integrate.solve_ivp(rates, (0, TIMES[-1]), start, "LSODA", args=(k, np), **options)
        for k in members
    )
    return np.array([run.y[[0, -1]].T for run in runs])


def with_diffrax(cells: int = 58, rtol: float = 3e-4) -> Any:
    def member(k: jax.Array) -> jax.Array:
        chord = diffrax.with_stepsize_controller_tols(diffrax.VeryChord)(linear_solver=Banded())
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, u, k: rates(t, u, k, jnp)),
            diffrax.Kvaerno3(root_finder=chord),
            *(0.0, TIMES[-1], None, jnp.full(cells + 1, ROOM), k),
            saveat=diffrax.SaveAt(ts=TIMES),
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=1e-6),
        ).ys[:, ::cells]

    compiled = jax.jit(jax.vmap(member))
    return lambda: compiled(MEMBERS)


class Banded(lineax.Tridiagonal):
    """Diffrax does not say that its Jacobian is tridiagonal, so this says it."""

    def init(self, operator: Any, options: Any) -> Any:
        return super().init(lineax.TaggedLinearOperator(operator, lineax.tridiagonal_tag), options)


def run() -> bool:
    fine = with_jaxfem(12, 2000)
    np.testing.assert_allclose(fine[::85], with_scipy(1024, 1e-9, MEMBERS[::85]), atol=ALLOWED / 50)
    ours, met = measure(with_jaxfem), []
    for name, peer in [("`solve_ivp`", with_scipy), ("Diffrax", with_diffrax())]:
        theirs = measure(peer, repeats=2)
        errors = [np.abs(timing.result - fine).max() for timing in (ours, theirs)]
        assert max(errors) <= ALLOWED, errors
        work = f"256 radiating boards, within {errors[0]:.2f} K and {errors[1]:.2f} K"
        met.append(compare(work, name, ours, theirs, goal=10))
    return all(met)
