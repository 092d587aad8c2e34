"""The steady oscillation on a given mesh, with the frequencies as lanes:

    (A + iωM) u = b  for heat,    (A + iωC − ω²M) u = b  for waves.

For heat the imaginary part is definite, so elimination needs no row exchanges.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.discretise import discretise
from jaxfem.discretisation.options import Space
from jaxfem.linalg.factors import factor
from jaxfem.linalg.matrix import Matrix, by_cell
from jaxfem.problem.wave import Line
from jaxfem.solution.history import History
from jaxfem.solution.response import Response, at_each_frequency
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.cautions import unless_failed
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report, Status, isolate, values_only
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import TILE, across_members, lane_count, take, widen
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.rehearsal import side_by_side

_BYTES_A_NODE = 160.0  # at each frequency: some ten complex numbers
# By degree p: the corner of a cell's stiffness over k/h; and the C of the relative error
# (λh)^2p / C that a cell makes in the rate λ at which a wave turns or decays.
_CORNER, _DISPERSION = {1: 1.0, 2: 7 / 3, 3: 13 / 3}, {1: 24.0, 2: 1440.0, 3: 201600.0}
_GROSS = 0.05  # an error of which to warn
_ACTIVE = 0.1  # of the largest amplitude: a cell across which u changes less does not matter


class Frequencies(NamedTuple):
    angular: Array
    report: Report


@stage("are_periods")
def checked_frequencies(given: Array, are_periods: bool) -> Frequencies:
    checks = Checks()
    if are_periods:
        valid, message = given > 0, "A period is {:g}, but must be positive. Give its size."
        angular = 2 * np.pi / jnp.where(valid, given, 1.0)
    else:
        valid, angular = (given >= 0) & jnp.isfinite(given), given
        message = (
            "An angular frequency is {:g}, but must be finite and not negative. The response at "
            "-ω is the complex conjugate of that at ω."
        )
    checks.require(valid, Status.INVALID_FIELD, message, given)
    return Frequencies(jnp.where(valid, angular, 1.0), checks.report())


def oscillation(
    problem: Line,
    frequencies: Frequencies,
    space: Space,
    probes: Array | None,
    *,
    solver: str,
    throw: bool,
    is_estimated: bool = False,
) -> Response:
    """It neither raises nor warns. Unless its error `is_estimated`, a coarse mesh is a caution.

    Unless its caller will `throw`, a member that has failed is cut off from derivatives.
    """
    count = len(frequencies.angular)
    size = _BYTES_A_NODE * count * space.size * space.elements.degree
    require_memory(size, f"The response at {count} frequencies", "Use fewer, or fewer cells")

    def work() -> Response:
        inputs = problem, space, None, probes, frequencies.angular
        discrete, report, caution = discretise(*inputs)
        report, angular = frequencies.report.then(report), frequencies.angular
        if is_traced(inputs) and not throw and not values_only.value:
            *_, angular = inputs = isolate(report, inputs)
            discrete = discretise(*inputs).discrete
        found = _amplitudes(discrete, angular, report.index, solver, is_judged=not is_estimated)
        return Response(
            _report=report.then(found.report),
            _caution=caution.then(found.caution),
            _throw=False,
            angular_frequencies=angular,
            x=found.x,
            u=found.u,
            _history=History(discrete, found.values, None, solver, frequency=angular),
        )

    return side_by_side(work)


class _Amplitudes(NamedTuple):
    x: Array
    u: Array
    values: Array
    report: Report
    caution: Report


@stage("solver", "is_judged", title="the response")
def _amplitudes(
    discrete: DiscreteProblem, frequencies: Array, failed: Array, solver: str, is_judged: bool
) -> _Amplitudes:
    nodes, checks = discrete.output.nodes(discrete.grid), Checks()
    kept = across_members(_solved, solver, *discrete.operands, frequencies, nodes)
    checks.require(
        jnp.isfinite(kept[:, 0]),  # substitution spreads what is not to every node
        Status.NOT_FINITE,
        "The response at the angular frequency {:g} is not finite: that is a resonance which "
        "nothing damps, or the data overflow. Move the frequency, or add damping.",
        frequencies,
    )
    values = jnp.where(failed >= 0, jnp.nan, kept)[:, None]
    history = History(discrete, values, None, solver, frequency=frequencies)
    caution = ALL_PASSED
    if is_judged:
        coarse = _caution_if_coarse(solver, *lax.stop_gradient((discrete, frequencies.max())))
        caution = unless_failed(coarse, failed)
    u = at_each_frequency(lambda one: one.u[0], history)
    return _Amplitudes(history.x, u, values, report=checks.report(), caution=caution)


def _solved(
    solver: str, system: System, instant: Instant, frequencies: Array, nodes: Array | None
) -> Array:
    """(frequencies, `nodes` or all, lanes). As many frequencies go together as fill a tile."""
    count, members = len(frequencies), lane_count((system, instant, frequencies, nodes))
    together = count if solver == "cyclic" else min(count, max(1, TILE // members))
    system, instant, nodes = jax.tree.map(
        lambda array: array if array.shape[-1] == 1 else jnp.tile(array, together),
        (system, instant, nodes),
    )
    stiffness, mass, load = system.stiffness(instant), system.mass(instant), system.load(instant)
    damping = None if system.damping is None else Matrix.from_cells(system.damping.at(instant))

    def solve(frequency: Array) -> Array:
        rate, at_rest, heat = 1j * frequency, stiffness, load
        if system.tail is not None:
            open_ended = system.at_frequency(frequency)
            at_rest, heat = open_ended.stiffness(instant), open_ended.load(instant)
        matrix = at_rest + (mass if damping is None else damping + mass * rate) * rate
        rhs = system.imposing(heat, system.essential_values(instant)).astype(rate.dtype)
        u = factor(solver, matrix, system.constraints).solve(rhs)
        return u if nodes is None else take(u, nodes)

    padded = jnp.pad(widen(frequencies, members), ((0, -count % together), (0, 0)), "edge")
    groups = lax.map(solve, padded.reshape(-1, together * members))
    by_frequency = groups.reshape(*groups.shape[:2], together, members).swapaxes(1, 2)
    return by_frequency.reshape(-1, groups.shape[1], members)[:count]


def _caution_if_coarse(solver: str, discrete: DiscreteProblem, frequency: Array) -> Report:
    system, degree, now = discrete.system, discrete.grid.degree, discrete.origin
    conductance = system.conduction.at(now)[0, 0] / _CORNER[degree]
    storage = system.capacity.at(now).sum(axis=(0, 1)) * frequency ** (2 if system.is_wave else 1)
    turns = jnp.sqrt(storage / jnp.where(conductance > 0, conductance, 1.0))  # λh
    errors = turns ** (2 * degree) / _DISPERSION[degree]
    if system.is_wave:  # whose errors in phase add up along the way
        error = jnp.sum(errors * turns)
    else:
        (nodal,) = across_members(_solved, solver, system, now, frequency[None], None)
        first, *_, last = by_cell(nodal, degree)
        errors = jnp.where(jnp.abs(last - first) > _ACTIVE * jnp.abs(nodal).max(), errors, 0.0)
        error = errors.max()
    cautions, worst = Checks(), jnp.argmax(errors)
    width = jnp.diff(discrete.grid.vertices)[worst]
    cautions.require(
        ~(error > _GROSS),
        Status.INVALID_MESH,
        "The mesh is too coarse for the shortest period, {:g}: at x = {:g} the oscillation turns "
        "a radian in {:.2g}, and the cell is {:.2g} wide. Use more cells, or leave the mesh out.",
        *(2 * np.pi / frequency, discrete.grid.vertices[worst], width / turns[worst], width),
    )
    return cautions.report()
