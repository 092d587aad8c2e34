"""The step controller and the stop condition, on numbers alone."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxfem.adaptivity.controller import SAFETY, Controller, Decision, decide, steps_to_cover
from jaxfem.adaptivity.stopping import Approach, Crossing
from jaxfem.stepping.dirk import Step
from tests.problems import close

YES, NO = np.array([True]), np.array([False])


def decision(ratio, *, tried=1.0, wanted=None, longest=100.0, converged=YES, forced=NO):
    lengths = {"tried": tried, "wanted": wanted or tried, "longest": longest}
    return decide(ratio=jnp.array([ratio]), converged=converged, forced=forced, **lengths)


@pytest.mark.parametrize("ratio", [0.01, 0.5, 1.0, 1.01, 81.0])
def test_the_next_step_aims_just_under_the_allowed_error(ratio):
    accepted, length = decision(ratio)
    assert accepted[0] == (ratio <= 1)
    close(ratio * length**4, SAFETY**4, rtol=1e-12)


def test_growth_is_bounded_both_ways():
    assert 1 < decision(0.0).next_length[0] <= 10
    assert 0 < decision(np.inf).next_length[0] < 1
    assert decision(0.0, longest=2.0).next_length[0] == 2


def test_a_trial_that_did_not_converge_is_shortened_even_if_forced():
    accepted, length = decision(np.nan, converged=NO, forced=YES)
    assert not accepted[0] and length[0] < 1


def test_a_step_too_long_or_too_rough_is_taken_only_if_forced():
    assert not decision(0.1, longest=0.5).accepted[0]
    assert decision(1e6, longest=0.5, forced=YES).accepted[0]


def test_a_step_cut_short_by_a_breakpoint_does_not_shorten_the_next():
    assert decision(1e-9, tried=1e-3, wanted=1.0).next_length[0] == 1


def test_no_sliver_is_left_before_a_breakpoint():
    assert list(steps_to_cover(np.array([0.01, 1.0, 1.01, 1.5, 3.0]), 1.0)) == [1, 1, 1, 2, 3]


def test_the_shortest_step_still_moves_time():
    t = jnp.array([0.0, 1.0, 1e9])
    shortest = Controller.over(t, t + 10).shortest(t)
    assert np.all(t + shortest > t) and np.all(shortest < 1e-3)


def approach_of(value, last, slopes):
    """A step of unit length from u = 0, at one node."""
    crossing = Crossing(nodes=jnp.zeros((1, 1), int), weights=jnp.ones((1, 1)), value=value)
    zero, one = jnp.zeros((1, 1)), jnp.ones((1, 1))
    return crossing.approach(zero, zero, Step(last * one, tuple(s * one for s in slopes)), 1.0)


def test_a_crossing_is_placed_within_its_step():
    crossed, touch = approach_of(0.3, last=1.0, slopes=(1.0, 1.0))  # u = t
    assert crossed[0] and 0.3 <= touch[0] < 0.32


def test_a_step_that_crosses_and_turns_back_must_end_sooner():
    approach = approach_of(0.75, last=0.0, slopes=(4.0, -4.0))  # u = 4t(1 − t)
    assert not approach.crossed[0]
    close(approach.longest(jnp.ones(1), tried=1.0), 0.25, atol=1 / 64)


def test_the_crossing_is_taken_in_a_short_step():
    taken, approach = Decision(YES, next_length=np.ones(1)), Approach(YES, touch=np.array([0.6]))
    first, short = approach.revised(taken, tried=1.0, short=np.zeros(1), forced=NO)
    assert not first.accepted[0] and first.next_length[0] < 0.6 < (first.next_length + short)[0]
    second, _ = approach.revised(taken, tried=short, short=short, forced=NO)
    assert second.accepted[0]
