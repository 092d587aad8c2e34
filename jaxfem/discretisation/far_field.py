"""What a steady state does far into an unbounded body, if it is bounded at all."""

import jax.numpy as jnp
from jax import Array

from jaxfem.discretisation.reach import DECAY_LENGTHS, FURTHEST, Extent, Features, Medium, Survey
from jaxfem.problem.boundaries import Boundary, Dirichlet, Robin
from jaxfem.problem.fields import evaluate, variables_of
from jaxfem.problem.layers import edges_of
from jaxfem.tracing.checks import Checks, Status

_SPHERE_RADII = 1e3  # to which a steady sphere is solved, whose u falls off only as 1/x
_BALANCED = 1e-6  # of a source's size: a mean that is less is taken for none


class SteadyPart:
    """A steady state, or the mean of a periodic one, which feels the whole body.

    A reaction draws u to source/reaction. Without one, only a flow from far away or the
    spreading of a sphere ties u to a value there, and Robin's condition does so exactly.
    """

    def __init__(self, survey: Survey, medium: Medium, applies: Array) -> None:
        problem = survey.problem
        for name in ("reaction", "source"):
            if "u" in variables_of(survey.fields[name]):
                raise ValueError(
                    f"A {name} of u is not supported in the infinite layer of a steady or periodic "
                    "problem. Give that layer a finite thickness, or give `initial`."
                )
        self.survey, self.medium, self.applies = survey, medium, applies
        self.far = medium.far
        self.value = problem.right.value if isinstance(problem.right, Dirichlet) else None
        self.reacts = self.far.loss > 0
        self.spreads = (problem.geometry == "sphere") & (self.far.advection == 0) & ~self.reacts

    def check(self, features: Features, sources: Array, checks: Checks) -> None:
        """`sources` are the samples of the source whose mean is the steady one."""

        def require(holds: Array, message: str, *values: Array) -> None:
            checks.require(holds | ~self.applies, Status.NO_UNIQUE_SOLUTION, message, *values)

        source, loss = sources[-1].mean(), self.far.loss
        is_none = jnp.abs(source) <= _BALANCED * jnp.abs(sources).max()
        require(
            self.reacts | (is_none & (loss == 0)),
            "There is no bounded solution: a source or a negative reaction fills the unbounded "
            "body, and nothing takes up what it makes. Confine it to a finite Layer, or add a "
            "positive reaction.",
        )
        require(
            features.is_level,
            "A steady or periodic problem does not support fields of x that never level off in "
            "its infinite layer, or do so only as a low power of x. Make them constant beyond "
            "some x, or give a finite length.",
        )
        later = jnp.abs(self.survey.sampled("source", jnp.zeros(1)))
        is_tied = ~self.reacts & (self.spreads | (self.far.advection < 0))
        require(
            ~is_tied | (later[-1].max() <= _BALANCED * later.max()),
            "A source that fills an unbounded sphere, or a flow from far away, is not supported "
            "after a steady start or in a periodic state. Give `initial`, or confine the source.",
        )
        if self.value is not None:
            met = jnp.isclose(loss * evaluate(self.value), source, rtol=_BALANCED, atol=0)
            require(
                jnp.where(self.reacts, met, is_tied),
                "There is no bounded solution that tends to right = {:g}: far from its surface, "
                "this body settles at a value of its own. Leave `right` out.",
                evaluate(self.value),
            )

    def extent(self, other: Extent, features: Features) -> Extent:
        """That of the two together."""
        surface, rates = self.survey.surface, self.medium.decay(0.0).real.min(axis=(1, 2))
        decays = self.applies & (self.reacts | (self.far.advection < 0))
        lengths = DECAY_LENGTHS / jnp.where(rates > 0, rates, jnp.where(decays, rates[-1], 1.0))
        whole = jnp.where(decays, self.survey.covering(lengths, features.depth), 0.0)
        most = jnp.where(self.reacts | (other.reach == 0), jnp.inf, FURTHEST * other.reach)
        # With no length in the equation, any in the problem will do.
        size = jnp.abs(surface) + features.depth + surface - edges_of(self.survey.problem.domain)[0]
        size, spreads = jnp.where(size > 0, size, 1.0), self.spreads & self.applies
        reach = jnp.maximum(other.reach, jnp.minimum(whole, most))
        reach = jnp.maximum(reach, jnp.where(spreads, _SPHERE_RADII * size, 0.0))
        return Extent(
            reach=jnp.where(reach > 0, reach, size),
            finest=jnp.minimum(other.finest, jnp.where(decays, whole / DECAY_LENGTHS, jnp.inf)),
            is_level=~spreads & (whole <= most),
        )

    def boundary(self, end: Array) -> Boundary:
        value = jnp.zeros(()) if self.value is None else evaluate(self.value)
        conductivity = self.survey.medium(value[None]).conductivity[-1].mean()
        coefficient = jnp.maximum(-self.far.advection, 0) + self.spreads * conductivity / end
        return Robin(jnp.where(self.applies & ~self.reacts, coefficient, 0.0), ambient=value)
