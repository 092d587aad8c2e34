"""Ringing of the plain θ-scheme, found in what a march has kept.

A step of length k multiplies a mode of decay rate λ by (1 − (1 − θ)kλ)/(1 + θkλ). That is negative
for kλ > 1/(1 − θ), and for Crank–Nicolson it tends to −1: the mode changes sign at every step and
hardly decays. Nearly every mesh has such modes, so what matters is whether the run has excited
them. They show as a zigzag over four levels in a row, and four are kept round every output time.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.grid import Grid
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.options import Time
from jaxfem.discretisation.output import OutputGrid
from jaxfem.stepping.loop import TimeSteps
from jaxfem.tracing.arrays import SOUND_DIGITS, epsilon
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report, Status
from jaxfem.tracing.compiling import stage

_LEVELS = 4  # in a zigzag: up, down and up again, which no single pulse makes
_MOST_LOOKS = 16  # output times that are examined, so that the cost does not grow with the steps
_NEGLIGIBLE = 1e-4  # of the range of u in the run: the error that `solve` allows by default
_VISIBLE = 0.01  # of the range of u at that time: less would not show in a plot of its profile
_MESSAGE = (
    "The solution rings with theta = {:g}: at x = {:g} and t = {:g} it goes up and down at every "
    "step, by ±{:.2g}% of the range of u over the run. Leave `theta` out to use the default "
    "scheme, damped Crank-Nicolson, which damps this and is of second order; or take shorter steps."
)


def caution_about_ringing(
    time: Time | None, discrete: DiscreteProblem, values: Array, failed: Array
) -> Report:
    """`values` are those that the march kept. A run that has `failed` has its own message."""
    if time is None or time.weight is None or discrete.system.is_wave or len(values) < _LEVELS:
        return ALL_PASSED
    return _caution(discrete.grid, discrete.output, discrete.steps, values, time.weight, failed)


@stage(title="the check for ringing")
def _caution(
    grid: Grid, output: OutputGrid, steps: TimeSteps, values: Array, theta: Array, failed: Array
) -> Report:
    grid, output, steps, values, theta = lax.stop_gradient((grid, output, steps, values, theta))
    nodes = jnp.arange(values.shape[1]) if steps.nodes is None else steps.nodes
    is_used, signals = ~grid.unused[nodes], _scaled_signals(steps)
    looks = _steps_to_examine(output, steps, signals)
    # (levels in a row, looks, nodes)
    rows = values[jnp.maximum(looks + jnp.arange(2 - _LEVELS, 2)[:, None], 0)]
    high = jnp.max(rows, axis=(0, 2), where=is_used, initial=-jnp.inf)
    low = jnp.min(rows, axis=(0, 2), where=is_used, initial=jnp.inf)
    top = jnp.max(values[0], where=is_used, initial=-jnp.inf).clip(min=high.max())
    bottom = jnp.min(values[0], where=is_used, initial=jnp.inf).clip(max=low.min())
    whole = top - bottom

    # Data that zigzag, as a noisy record does, make u do the same; but diffusion adds nothing.
    driven = jnp.max(_zigzag(*(signals[i : i + len(signals) - 3] for i in range(4))), initial=0.0)
    roundoff = epsilon() ** SOUND_DIGITS * jnp.maximum(top, -bottom)
    allowed = jnp.maximum(_NEGLIGIBLE * whole, _VISIBLE * (high - low)) + driven * whole + roundoff
    amplitudes = jnp.where(is_used & (looks >= _LEVELS - 2)[:, None], _zigzag(*rows), 0.0)
    ringing = jnp.where(amplitudes > allowed[:, None], amplitudes, 0.0)
    look, node = jnp.divmod(jnp.argmax(ringing), len(nodes))
    amplitude, cautions = ringing[look, node], Checks()
    percent = 100 * amplitude / jnp.where(amplitude > 0, whole, 1.0)
    quoted = theta, grid.nodes[nodes[node]], output.levels[looks[look] + 1], percent
    is_quiet = (amplitude == 0) | (theta >= 1) | (failed >= 0)
    cautions.require(is_quiet, Status.INVALID_STEPS, _MESSAGE, *quoted)
    return cautions.report()


def _zigzag(first: Array, second: Array, third: Array, fourth: Array) -> Array:
    """The amplitude with which four values go up and down in turn; or 0 if they do not."""
    a, b, c = second - first, second - third, fourth - third
    up, down = jnp.minimum(jnp.minimum(a, b), c), jnp.maximum(jnp.maximum(a, b), c)
    return jnp.maximum(jnp.maximum(up, -down), 0.0) / 2


def _scaled_signals(steps: TimeSteps) -> Array:
    """(levels, signals): each as a share of its own range."""
    start, end = steps.substeps.start, steps.substeps.end
    if not end.signals:
        return jnp.zeros((len(end.t) + 1, 0))
    signals = jnp.concatenate([jnp.stack(start.signals, 1)[:1], jnp.stack(end.signals, 1)])
    span = jnp.ptp(signals, axis=0)
    return signals / jnp.where(span > 0, span, jnp.inf)


def _steps_to_examine(output: OutputGrid, steps: TimeSteps, signals: Array) -> Array:
    """Those of the output; or if they are many, the last and one in each stretch of them.

    That one follows the sharpest turn of the data, where ringing would begin, or else is the first.
    """
    if len(output.steps) <= _MOST_LOOKS:
        return output.steps
    turns = jnp.abs(jnp.diff(signals, 2, axis=0)).sum(axis=1)  # at the levels from 1 on
    slot = steps.substeps.slot[: len(turns)]
    by_level = jnp.zeros(steps.slots).at[slot].set(turns, mode="drop")
    listed = jnp.pad(output.steps, (0, -len(output.steps) % _MOST_LOOKS), "edge")
    listed = listed.reshape(_MOST_LOOKS, -1)
    first = listed - (_LEVELS - 2)
    best = jnp.argmax(jnp.where(first >= 0, by_level[first], -1.0), axis=1)
    return jnp.append(jnp.take_along_axis(listed, best[:, None], axis=1), output.steps.max())
