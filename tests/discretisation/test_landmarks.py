"""The survey of a function, without a solve."""

import jax.numpy as jnp
import pytest

from jaxfem.discretisation.landmarks import is_featureless, outline, survey
from jaxfem.discretisation.sections import Section
from jaxfem.tracing.program import lift
from tests.problems import close


def test_a_sine_with_a_step_has_its_inflection_and_its_jump():
    program = lift(lambda t: jnp.sin(t) + (t > 1), 0.0)
    section = Section(program, (), followed=0, name="f")
    span = jnp.asarray(0.0), jnp.asarray(5.0)
    landmarks = survey(section, *span, outline(section, *span), jnp.asarray(1e-6), limit=4)
    assert landmarks.count == 2
    close(landmarks.places, [1, jnp.pi, 5, 5, 5], 1e-3)
    assert (landmarks.beyond > landmarks.places).tolist() == [True] + [False] * 4


@pytest.mark.parametrize(
    ("function", "end", "expected"),
    [(jnp.sin, 3.0, True), (jnp.sin, 3.2, False), (lambda t: 1.0 * (t > 1), 3.0, False)],
)
def test_only_a_single_arc_is_spared_the_second_pass(function, end, expected):
    section = Section(lift(function, 0.0), (), followed=0, name="f")
    assert is_featureless(outline(section, jnp.asarray(0.0), jnp.asarray(end))) == expected
