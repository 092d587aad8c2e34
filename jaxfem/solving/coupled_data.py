"""How the functions of `pdepe` depend on t, and what its nodes miss of them in x."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import misses
from jaxfem.assembly.misses import Sampling
from jaxfem.assembly.sections import PROBES, Section, spread_over
from jaxfem.assembly.volumes import Volumes
from jaxfem.tracing.checks import Checks, Report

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
        misses.caution_if_a_jump_moves(cautions, section, mesh[0], mesh[-1], "x", fix)
    return cautions.report()


def _probes(volumes: Volumes, times: Array) -> tuple[Array, Array, Array, Array]:
    """Values of x, t, u and dudx. Those of u are off the initial ones, which are often zero."""
    x = spread_over(volumes.mesh[0], volumes.mesh[-1])
    u = jax.vmap(volumes.problem.initial)(x)
    size = jnp.abs(u).max(axis=0)
    rise = spread_over(jnp.zeros_like(size), jnp.where(size > 0, size / 10, 1.0), order=3)
    return x, spread_over(times[0], times[-1], order=2), u + rise, rise / jnp.ptp(volumes.mesh)
