"""How the functions of `pdepe` depend on t, and what it misses of them in x and in u."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.discretisation import misses
from jaxfem.discretisation.misses import Sampling
from jaxfem.discretisation.sections import PROBES, Section, spread_over
from jaxfem.discretisation.thresholds import USE_A_RAMP
from jaxfem.systems.volumes import Volumes
from jaxfem.tracing.anatomy import is_differentiated
from jaxfem.tracing.checks import Checks, Report
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.program import lift

_JUST_INSIDE = np.array([1e-6, 1 - 1e-6])  # where a cell reads pdefun, which may jump at a node


def sections_in_time(volumes: Volumes, times: Array) -> tuple[Section, ...]:
    problem, mesh = volumes.problem, volumes.mesh
    x, _, u, slope = _probes(volumes, times)
    ends = jnp.full(PROBES, mesh[0]), u, jnp.full(PROBES, mesh[-1]), u
    sections = (
        Section(problem.equation, (x, u, slope), followed=1, name="pdefun"),
        Section(problem.ends, ends, followed=4, name="bcfun"),
    )
    return tuple(section for section in sections if not section.is_constant)


def caution_about_nodes(volumes: Volumes, times: Array) -> Report:
    cautions, problem, mesh = Checks(), volumes.problem, volumes.mesh
    start = Section(problem.initial, (), followed=0, name="icfun")
    equation = Section(problem.equation, _probes(volumes, times)[1:], followed=0, name="pdefun")
    for section, places in [(start, misses.ENDS), (equation, _JUST_INSIDE)]:
        if section.is_constant:
            continue
        fix = "Put more points of xmesh there."
        nodes = Sampling(mesh[:-1], mesh[1:], places, "x", "nodes", fix, problem.exponent)
        misses.caution_if_missed(
            cautions, section.values, section.name, nodes, is_level=section is start
        )
        fix = "Write the jump as a ramp a few cells wide, such as a tanh."
        misses.caution_if_a_jump_moves(cautions, section, (mesh[0], mesh[-1]), "x", fix)
    return cautions.report()


@stage()
def caution_about_thresholds(volumes: Volumes, times: Array, u: Array, peaks: Array) -> Report:
    """Of jumps in u, sought on a line from each component's least value to its greatest."""
    cautions, problem, mesh = Checks(), volumes.problem, volumes.mesh
    x, t, _, slope = _probes(volumes, times)
    low, high = lax.stop_gradient((jnp.nanmin(u, axis=(0, 1)), jnp.nanmax(u, axis=(0, 1))))
    # The peak may have passed between the output times.
    low, high = jnp.where(-low > high, -peaks, low), jnp.where(-low > high, high, peaks)

    def state(share: Array) -> Array:
        return low + share * (high - low)

    laws = {
        "pdefun": (lambda s, x, t, dudx: problem.equation(x, t, state(s), dudx), (x, t, slope)),
        "bcfun": (lambda s, t: problem.ends(mesh[0], state(s), mesh[-1], state(s), t), (t,)),
    }
    for name, (law, others) in laws.items():
        program = lift(law, jnp.zeros(()), *(rows[0] for rows in others))  # type: ignore[arg-type]
        section, span = Section(program, others, 0, name), (jnp.zeros(()), jnp.ones(()))
        moving = is_differentiated(u) > 0
        misses.caution_if_a_jump_moves(cautions, section, span, None, USE_A_RAMP, all_move=moving)
    return cautions.report()


def _probes(volumes: Volumes, times: Array) -> tuple[Array, Array, Array, Array]:
    """Values of x, t, u and dudx. Those of u are off the initial ones, which are often zero."""
    x = spread_over(volumes.mesh[0], volumes.mesh[-1])
    u = jax.vmap(volumes.problem.initial)(x)
    size = jnp.abs(u).max(axis=0)
    rise = spread_over(jnp.zeros_like(size), jnp.where(size > 0, size / 10, 1.0), order=3)
    return x, spread_over(times[0], times[-1], order=2), u + rise, rise / jnp.ptp(volumes.mesh)
