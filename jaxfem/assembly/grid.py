"""The mesh: a chain of cells along x.

A contact is a cell of no width. So is the padding that lets meshes of different sizes
share one compiled program; it follows the right end. Both are called *hollow*.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly import element
from jaxfem.problem.layers import Domain, Layer, Layers
from jaxfem.tracing.arrays import Side, roundoff, search, slack, within
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import pytree, static

_TIE_BREAK = 1e-6  # of a cell: round-off must not choose the vertex for a pin midway between two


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
        return (cell > self.last) | ((local > 0) & (self.layer[cell] < 0))

    @property
    def used(self) -> Array:
        """The other nodes, in order. Where there is padding, the last one repeats."""
        last = self.last * self.degree
        if self.degree == 1 or not len(self.contacts):  # only the padding is unused
            return jnp.minimum(jnp.arange(len(self.layer) * self.degree + 1), last)
        size = (len(self.layer) - len(self.contacts)) * self.degree + len(self.contacts) + 1
        return jnp.nonzero(~self.unused, size=size, fill_value=last)[0]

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
        return within(x, self.vertices)

    def locate(self, x: Array, side: Side) -> Array:
        """The solid cell that holds `x`: at a vertex, the one on its `side`."""
        nudge = roundoff(self.vertices[0], self.vertices[-1])
        cell = search(self.vertices[1:], x + (nudge if side == "right" else -nudge), side)
        return jnp.minimum(cell, self.last - 1)

    def position(self, cell: Array, x: Array) -> Array:
        """Where `x` lies in `cell`, from 0 to 1."""
        return (x - self.vertices[cell]) / (self.vertices[cell + 1] - self.vertices[cell])


def uniform_grid(domain: Domain, counts: Array, size: int, pins: Array, checks: Checks) -> Grid:
    """`counts` cells in each layer, stretched to meet the pins and padded to `size` cells."""
    edges, solid = _edges(domain, pins, checks)
    first = _first_vertices(counts, solid)
    knots, places, pinned = first, edges, jnp.zeros(0, int)
    if len(pins):
        pinned, on_edge = _pin_vertices(edges, first, pins)
        knots = jnp.concatenate([pinned, first])
        order = jnp.argsort(knots, stable=True)
        knots, places = knots[order], jnp.concatenate([pins, edges])[order]
    index = jnp.minimum(jnp.arange(size + 1), first[-1])
    before = search(knots, index, "right") - 1
    after = jnp.minimum(before + 1, len(knots) - 1)
    share = (index - knots[before]) / jnp.maximum(knots[after] - knots[before], 1)
    vertices = places[before] + share * (places[after] - places[before])
    layer, contacts = _cell_layers(first, solid, size)
    widths = jnp.where(layer < 0, 1.0, jnp.diff(vertices))
    if len(pins):
        met = jnp.abs(vertices[pinned] - pins) <= slack(edges[0], edges[-1])
        checks.require(
            met & (on_edge | ~jnp.isin(pinned, first)) & jnp.all(widths > 0),
            Status.INVALID_MESH,
            "There are too few cells to put a node on the pinned point x = {:g}. Use more cells.",
            pins,
        )
    message = "The cells at x = {:g} are narrower than round-off. Use fewer cells there."
    checks.require(widths > 0, Status.INVALID_MESH, message, vertices[:-1])
    return Grid(vertices=vertices, layer=layer, contacts=contacts, pins=pinned, last=first[-1])


def given_grid(
    domain: Domain, mesh: Array, pins: Array, checks: Checks, padded: bool = False
) -> Grid:
    """The cells between the points of `mesh`, which must include every edge and pin."""
    edges, solid = _edges(domain, pins, checks)
    checks.require(  # not `require_increasing`, since padding repeats the last point
        (jnp.diff(mesh) > 0) | (padded & (mesh[:-1] == mesh[-1])),
        Status.INVALID_MESH,
        "mesh must be strictly increasing, but {:g} is followed by {:g}. Sort it, and list "
        "each point once (at a contact too).",
        *(mesh[:-1], mesh[1:]),
    )
    margin = slack(edges[0], edges[-1])
    spans = (jnp.abs(mesh[0] - edges[0]) <= margin) & (jnp.abs(mesh[-1] - edges[-1]) <= margin)
    message = "mesh runs from {:.12g} to {:.12g}, but must span the domain, {:.12g} to {:.12g}."
    checks.require(spans, Status.INVALID_MESH, message, mesh[0], mesh[-1], edges[0], edges[-1])
    required = jnp.concatenate([edges, pins])
    nearest = jnp.argmin(jnp.abs(mesh - required[:, None]), axis=1)
    counts = jnp.diff(nearest[: len(edges)])[solid]
    checks.require(
        (jnp.abs(mesh[nearest] - required) <= margin) & jnp.all(counts > 0),
        Status.INVALID_MESH,
        "mesh needs a node at each layer interface and pinned point, but has none at "
        "x = {:.12g}. Add it, or give `cells` instead.",
        required,
    )
    first = _first_vertices(counts, solid)
    size = len(mesh) - 1 + int(np.sum(~solid))
    layer, contacts = _cell_layers(first, solid, size)
    pinned = nearest[len(edges) :]
    pinned += search(contacts - jnp.arange(len(contacts)), pinned, "left") if len(contacts) else 0
    vertices = mesh[jnp.cumulative_sum(layer >= 0, dtype=int, include_initial=True)]
    # Edges and pins place their nodes, so that derivatives in them move the mesh.
    vertices = vertices.at[pinned].set(pins).at[first].set(edges)
    vertices = jnp.where(jnp.arange(size + 1) > first[-1], edges[-1], vertices)  # any padding
    return Grid(vertices=vertices, layer=layer, contacts=contacts, pins=pinned, last=first[-1])


def _edges(domain: Domain, pins: Array, checks: Checks) -> tuple[Array, np.ndarray]:
    """The x at which each part starts, then the right end; and which parts are layers."""
    if isinstance(domain, Layers):
        edges, solid = _layer_edges(domain, checks)
    else:
        edges, solid = jnp.stack(domain), np.array([True])
    start, end = edges[0], edges[-1]
    valid = (start < end) & jnp.isfinite(end - start)
    message = "The domain is ({:g}, {:g}), but must be finite and run from left to right."
    checks.require(valid, Status.INVALID_GEOMETRY, message, start, end)
    _check_pins(pins, start, end, edges[:-1][~solid], checks)
    return edges, solid


def _layer_edges(domain: Layers, checks: Checks) -> tuple[Array, np.ndarray]:
    solid = np.array([isinstance(part, Layer) for part in domain.parts])
    sizes = jnp.stack([p.thickness if isinstance(p, Layer) else p.resistance for p in domain.parts])
    valid, numbers = (sizes > 0) & jnp.isfinite(sizes), np.cumsum(solid)
    message = "The thickness of layer {:.0f} is {:g}, but must be positive and finite."
    checks.require(valid | ~solid, Status.INVALID_GEOMETRY, message, numbers, sizes)
    checks.require(
        valid | solid,
        Status.INVALID_GEOMETRY,
        "The resistance of the Contact after layer {:.0f} is {:g}, but must be positive "
        "and finite. Leave the Contact out where the contact is perfect.",
        *(numbers, sizes),
    )
    # One sum serves both sides of a contact, so that they agree to the last bit.
    edges = domain.start + jnp.cumulative_sum(sizes[solid], include_initial=True)
    return edges[np.append(0, numbers)], solid


def _check_pins(pins: Array, start: Array, end: Array, contacts: Array, checks: Checks) -> None:
    margin = roundoff(start, end)
    checks.require(
        (pins > start + margin) & (pins < end - margin),
        Status.OUTSIDE_DOMAIN,
        "The pinned point x = {:g} is not inside the domain ({:g}, {:g}). To hold an end, "
        "use Dirichlet.",
        *(pins, start, end),
    )
    checks.require(
        jnp.abs(pins[:, None] - contacts) > slack(start, end),
        Status.INVALID_GEOMETRY,
        "The pinned point x = {:g} lies on a contact, where u has two values. Move it to one side.",
        pins[:, None],
    )
    pins = jnp.sort(pins)
    message = "The point x = {:g} is pinned twice. Keep one of the two."
    checks.require(jnp.diff(pins) > slack(start, end), Status.INVALID_GEOMETRY, message, pins[1:])


def _first_vertices(counts: Array, solid: np.ndarray) -> Array:
    """The vertex at which each part starts, then the one at the right end."""
    cells = jnp.where(solid, counts[np.cumsum(solid) - 1], 1)
    return jnp.cumulative_sum(cells, include_initial=True).astype(int)


def _cell_layers(first: Array, solid: np.ndarray, size: int) -> tuple[Array, Array]:
    numbers = np.append(np.where(solid, np.cumsum(solid) - 1, -1), -1)
    return jnp.asarray(numbers)[search(first[1:], jnp.arange(size), "right")], first[:-1][~solid]


def _pin_vertices(edges: Array, first: Array, pins: Array) -> tuple[Array, Array]:
    """The vertex that moves to each pin, and whether the pin is on an interface."""
    part = jnp.clip(search(edges, pins, "right") - 1, 0, len(edges) - 2)
    low, high = first[part], first[part + 1]
    share = (pins - edges[part]) / (edges[part + 1] - edges[part])
    nearest = jnp.round(low + share * (high - low) + _TIE_BREAK).astype(int)
    gap = jnp.minimum(pins - edges[part], edges[part + 1] - pins)
    on_edge = gap <= roundoff(edges[0], edges[-1])
    # Pins that want one vertex take successive ones, leaving room for those that follow.
    later = jnp.sum((pins > pins[:, None]) & (part == part[:, None]) & ~on_edge, axis=1)
    nearest = jnp.where(on_edge, nearest, jnp.clip(nearest, low + 1, high - 1 - later))
    order, rank = jnp.argsort(pins), jnp.arange(len(pins))
    return nearest.at[order].set(lax.cummax(nearest[order] - rank) + rank), on_edge
