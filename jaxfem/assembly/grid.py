"""The mesh: a chain of cells along x.

A contact is a cell of no width. So is the padding that lets meshes of different sizes
share one compiled program, which follows the right end; and the film between an end and a
reservoir, whose outer vertex is the reservoir. All are called *hollow*.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element
from jaxfem.tracing.arrays import Side, roundoff, search, within
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import pytree, static


@pytree
class Grid:
    """Cell c runs from vertex c to vertex c + 1, and holds nodes c·degree to (c + 1)·degree."""

    vertices: Array  # (cells + 1,)
    layer: Array  # (cells,) the layer of each; -1 where it is hollow
    contacts: Array  # (contacts,) the cell that each is
    pins: Array  # (pins,) the vertex that each fixes
    last: Array  # () the vertex at the right end
    degree: int = static(default=1)
    exponent: int = static(default=0)  # the m of x^m dx: 0 in a slab
    films: tuple[bool, bool] = static(default=(False, False))  # at the left end, and the right
    jumps: Array | None = None  # the vertices with two values of u, but one of u/solubility
    readable_to: Array | None = None  # in an unbounded body, which is cut off at the last vertex

    @property
    def first(self) -> int:
        """The vertex at the left end."""
        return int(self.films[0])

    @property
    def outermost(self) -> tuple[Array, Array]:
        """The vertices that the boundaries act on: those of the ends, or beyond their films."""
        return jnp.zeros((), int), self.last + 1 if self.films[1] else self.last

    @property
    def nodes(self) -> Array:
        """The x of each: (cells · degree + 1,)."""
        places = np.array(element.NODES[self.degree][:-1])
        by_cell = self.vertices[:-1, None] + places * jnp.diff(self.vertices)[:, None]
        return jnp.append(by_cell, self.vertices[-1])

    @property
    def unused(self) -> Array:
        """Which nodes stand for no point of the body."""
        cell, local = jnp.divmod(jnp.arange(len(self.layer) * self.degree + 1), self.degree)
        return (cell > self.outermost[1]) | ((local > 0) & (self.layer[cell] < 0))

    @property
    def used(self) -> Array:
        """The nodes of the body, in order. That of a jump repeats; and the last, for padding."""
        node, last = jnp.arange(len(self.layer) * self.degree + 1), self.last * self.degree
        skips_nodes = any(self.films) or (self.degree > 1 and len(self.contacts) > 0)
        if self.jumps is None and not skips_nodes:  # only the padding is unused
            return jnp.minimum(node, last)
        # Not `jnp.nonzero`, whose traced `fill_value` fails under nested vmaps in JAX 0.12.
        is_used = ~self.unused & (node >= self.first * self.degree) & (node <= last)
        counts = is_used.astype(int)
        counts = counts if self.jumps is None else counts.at[self.jumps * self.degree].add(1)
        size = self.point_count(len(self.layer) - sum(self.films))
        return jnp.minimum(jnp.repeat(node, counts, total_repeat_length=size), last)

    @property
    def cells_of_used(self) -> Array:
        """The solid cell that each of those belongs to: at a jump, the left and then the right."""
        used = self.used
        cell = used // self.degree
        closes = (cell >= self.last) | (self.layer[cell] < 0) | (used == jnp.roll(used, -1))
        return cell - closes

    def point_count(self, cells: int) -> int:
        """How many nodes are `used` in so many cells, contacts included."""
        contacts, jumps = len(self.contacts), 0 if self.jumps is None else len(self.jumps)
        return (cells - contacts) * self.degree + contacts + jumps + 1

    @property
    @stage()
    def shares(self) -> Array:
        """Roughly, of the volume that each node stands for. Zero at the unused ones."""
        x = self.nodes
        edges = jnp.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        volumes = jnp.where(self.unused, 0.0, jnp.diff(edges ** (self.exponent + 1)))
        return volumes / volumes.sum()

    def nodes_of(self, cells: Array) -> Array:
        """The node numbers of `cells`, on a new last axis."""
        return cells[..., None] * self.degree + jnp.arange(self.degree + 1)

    def contains(self, x: Array) -> Array:
        if self.readable_to is None:
            return within(x, self.vertices)
        return within(jnp.minimum(x, self.vertices[-1]), self.vertices) & (x <= self.readable_to)

    @property
    def span(self) -> tuple[Array, Array]:
        """Of the points that it `contains`."""
        end = self.vertices[-1] if self.readable_to is None else self.readable_to
        return self.vertices[0], end

    def locate(self, x: Array, side: Side) -> Array:
        """The solid cell that holds `x`: at a vertex, the one on its `side`."""
        nudge = roundoff(self.vertices[0], self.vertices[-1])
        cell = search(self.vertices[1:], x + (nudge if side == "right" else -nudge), side)
        return jnp.minimum(jnp.maximum(cell, 1) if self.first else cell, self.last - 1)

    def position(self, cell: Array, x: Array) -> Array:
        """Where `x` lies in `cell`, from 0 to 1. Whatever is past a cut stands on it."""
        if self.readable_to is not None:
            x = jnp.where(x > self.vertices[-1], self.vertices[-1], x)
        return (x - self.vertices[cell]) / (self.vertices[cell + 1] - self.vertices[cell])
