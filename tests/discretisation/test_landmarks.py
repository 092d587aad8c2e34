"""The survey of a function, without a solve."""

import jax.numpy as jnp

from jaxfem.discretisation.landmarks import survey
from jaxfem.discretisation.sections import Section
from jaxfem.tracing.program import lift
from tests.problems import close


def test_a_sine_with_a_step_has_its_inflection_and_its_jump():
    program = lift(lambda t: jnp.sin(t) + (t > 1), 0.0)
    section = Section(program, (), followed=0, name="f")
    landmarks = survey(section, jnp.asarray(0.0), jnp.asarray(5.0), jnp.asarray(1e-6), limit=4)
    assert landmarks.count == 2
    close(landmarks.places, [1, jnp.pi, 5, 5, 5], 1e-3)
    assert (landmarks.beyond > landmarks.places).tolist() == [True] + [False] * 4
