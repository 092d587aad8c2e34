"""What an unbounded body keeps of its infinity, once a solve has made it finite."""

import jax.numpy as jnp
from jax import Array

from jaxfem.tracing.checks import Report
from jaxfem.tracing.pytree import pytree

_DIED_AWAY = 700.0  # decay lengths, at which exp(−λx) underflows


def decay_rate(conductivity: Array, advection: Array, drawn: Array) -> Array:
    """The λ of exp(−λx): k λ² + v λ = `drawn`, by whichever form of the root does not cancel."""
    k, v = conductivity, advection
    root = jnp.sqrt(jnp.where(drawn == 0, 1.0, v**2 + 4 * k * drawn))
    with_the_flow = 2 * drawn / jnp.where(v > 0, root + v, 1.0)
    rate = jnp.where(v > 0, with_the_flow, (root - v) / (2 * k))
    return jnp.where(drawn == 0, jnp.maximum(-v, 0) / k, rate)


@pytree
class Tail:
    """The uniform slab beyond a cut, in which an oscillation is level + exp(−λx) exactly."""

    conductivity: Array
    capacity: Array
    advection: Array
    reaction: Array
    source: Array

    def rate(self, frequency: Array) -> Array:
        return decay_rate(self.conductivity, self.advection, self._drawn(frequency))

    def level(self, frequency: Array) -> Array:
        drawn = self._drawn(frequency)
        return self.source / jnp.where(drawn == 0, 1.0, drawn)

    def fading(self, frequency: Array, distance: Array) -> Array:
        """exp(−λ distance), which may be infinite."""
        rate = self.rate(frequency)
        furthest = jnp.where(rate.real > 0, _DIED_AWAY / jnp.where(rate.real > 0, rate.real, 1), 0)
        return jnp.exp(-rate * jnp.where(distance > 0, jnp.minimum(distance, furthest), 0.0))

    def _drawn(self, frequency: Array) -> Array:
        return self.reaction + 1j * frequency * self.capacity


@pytree
class Cut:
    """How an unbounded body was made finite. Its last layer now ends at the cut."""

    origin: Array  # the x from which a disturbance spreads: past every feature of the data
    finest: Array  # the length from which the cells of that layer grow
    readable_to: Array  # infinite if u is known everywhere beyond the cut
    tail: Tail | None  # for the response of a slab
    report: Report
    caution: Report
