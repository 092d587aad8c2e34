"""Newton's method and its safeguards, on equations whose roots are known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxfem.stepping import newton
from jaxfem.stepping.enthalpy import share_before_peak
from jaxfem.stepping.switches import jump_near
from tests.problems import close


class Diagonal(NamedTuple):
    pivots: jax.Array

    def solve(self, rhs):
        return rhs / self.pivots

    @property
    def negative_pivots(self):
        return jnp.sum(self.pivots <= 0, axis=0)


class Arctangent(NamedTuple):
    """arctan u = target. From |u| > 1.4, full steps towards u = 0 diverge."""

    target: jax.Array
    has_kinks = may_switch = False

    def residual(self, u):
        return jnp.arctan(u) - self.target

    def linearised(self, u):
        return self.residual(u), Diagonal(1 / (1 + u**2))

    def scale(self, size):
        return 1 + size

    def limited(self, u, step, cautious):
        return step


def test_the_line_search_reaches_a_distant_root_and_a_lane_without_one_keeps_its_guess():
    def tangent(target):
        return newton.root(30, Arctangent(target), jnp.full((1, 3), 10.0), jnp.ones(3, bool))

    u, slope, result = jax.jvp(tangent, (jnp.array([0, 1, 2.0]),), (jnp.ones(3),), has_aux=True)
    close(u[0], [0, np.tan(1), 10], 1e-14)
    close(slope[0], [1, 1 / np.cos(1) ** 2, 0], 1e-13)
    assert result.converged.tolist() == [1, 1, 0]


def test_a_node_stops_in_a_peak_with_between_once_and_twice_the_heat_foreseen():
    def heat(u):
        return u + 100 * jnp.clip(u - 1, 0, 1)

    step = jnp.array([[0.5], [3.0]])
    share = share_before_peak(heat, 0 * step, step, jnp.asarray(False), jnp.zeros((2, 1), bool))
    assert share[0, 0] == 1 and 3 <= heat(share * step)[1, 0] <= 6


def test_a_jump_is_told_from_a_steep_ramp():
    def law(u):
        return jnp.array([jnp.where(u[0] < 0.3, 2.0, 5.0), jnp.tanh(1e3 * (u[1] - 0.3))])

    jumps, bracket = jump_near(law, jnp.zeros(2), jnp.ones(2), jnp.asarray(True))
    assert jumps.tolist() == [True, False]
    close([bracket.high[0], bracket.below[0], bracket.above[0]], [0.3, 2, 5], 1e-14)
