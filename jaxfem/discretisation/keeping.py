"""Work out which cells and levels the output needs."""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.grid import Grid
from jaxfem.discretisation.discrete import OutputGrid
from jaxfem.stepping.schedule import TimeGrid
from jaxfem.tracing.checks import Checks, Status


def levels_to_keep(
    time_grid: TimeGrid, times: Array | None, checks: Checks
) -> tuple[Array, Array, Array]:
    """The kept levels; each level's slot among them; and the slot before each output time.

    A time needs the two levels round it, and u_t at those needs two more before them.
    """
    every = jnp.arange(len(time_grid.levels))
    if times is None:
        return (
            jnp.minimum(every, time_grid.count),
            every,
            jnp.clip(every - 1, 0, time_grid.count - 1),
        )
    checks.require(
        time_grid.contains(times),
        Status.OUTSIDE_DOMAIN,
        "The output time {:g} is outside the run, from {:g} to {:g}. Change `times` or t_end.",
        *(times, time_grid.levels[0], time_grid.levels[-1]),
    )
    step = time_grid.step_of(times)
    needed = jnp.maximum(step[:, None] + jnp.arange(-2, 2), 0)
    wanted = (every == 0).at[needed].set(True)
    size = min(len(every), needed.size + 1)
    slot = jnp.where(wanted, jnp.cumsum(wanted) - 1, size)
    levels = jnp.full(size, time_grid.count).at[slot].set(every, mode="drop")
    return levels, slot, slot[step]


def cells_to_keep(
    grid: Grid,
    probes: Array | None,
    checks: Checks,
    levels: Array,
    times: Array | None,
    before: Array,
) -> tuple[OutputGrid, Array | None]:
    """What is kept, and the nodes that the march must record for it (None for all)."""
    every, when = jnp.arange(len(grid.layer)), (levels, times, before, times is None)
    if probes is None:
        return OutputGrid(every, every, grid.nodes_of(every), None, *when), None
    checks.require(
        grid.contains(probes),
        Status.OUTSIDE_DOMAIN,
        "The probe x = {:g} is outside the domain ({:g}, {:g}). Move it inside.",
        *(probes, grid.vertices[0], grid.vertices[-1]),
    )
    ends = jnp.array([0, grid.last - 1])
    cells = jnp.concatenate([ends, grid.locate(probes, "left"), grid.locate(probes, "right")])
    order = jnp.arange(len(cells))
    place = jnp.full(len(every), len(cells) - 1).at[cells].min(order)
    nodes = grid.nodes_of(cells)
    columns = jnp.arange(nodes.size).reshape(nodes.shape)
    return OutputGrid(cells, place, columns, probes, *when), nodes.ravel()
