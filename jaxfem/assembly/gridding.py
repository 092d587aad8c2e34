"""Lay a `Grid` over a domain: from counts of cells, or from their end points."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.grid import Grid
from jaxfem.problem.layers import Domain, Layer, Layers, edges_of
from jaxfem.tracing.arrays import roundoff, search, slack
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.pytree import changed

_TIE_BREAK = 1e-6  # of a cell: round-off must not choose the vertex for a pin midway between two
_PLAIN = "An unbounded body ends in a plain jnp.inf, which cannot be traced or swept."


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


def graded_grid(
    domain: Domain, counts: Array, size: int, pins: Array, finest: Array, checks: Checks
) -> Grid:
    """`uniform_grid`, but the cells of the last layer are in proportion to depth + `finest`."""
    start, end = edges_of(domain)[-2:]
    growth = jnp.log1p((end - start) / finest)

    def inside(x: Array) -> Array:
        return (x > start) & (x < end)

    depths = jnp.where(inside(pins), pins - start, 0.0)
    evened = start + (end - start) * jnp.log1p(depths / finest) / growth
    grid = uniform_grid(domain, counts, size, jnp.where(inside(pins), evened, pins), checks)
    graded = start + finest * jnp.expm1(
        growth * jnp.clip((grid.vertices - start) / (end - start), 0)
    )
    vertices = jnp.where(inside(grid.vertices), graded, grid.vertices)
    return changed(grid, vertices=vertices.at[grid.pins].set(pins))


def with_films(grid: Grid, left: bool, right: bool) -> Grid:
    """With a hollow cell beyond those ends."""
    if not (left or right):
        return grid
    widths = int(left), int(right)
    return changed(
        grid,
        vertices=jnp.pad(grid.vertices, widths, "edge"),
        layer=jnp.pad(grid.layer, widths, constant_values=-1),
        films=(left, right),
        **{name: getattr(grid, name) + int(left) for name in ("contacts", "pins", "last")},
    )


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
    message = (
        f"The domain is ({{:g}}, {{:g}}), but must be finite and run from left to right. {_PLAIN}"
    )
    checks.require(valid, Status.INVALID_GEOMETRY, message, start, end)
    _check_pins(pins, start, end, edges[:-1][~solid], checks)
    return edges, solid


def _layer_edges(domain: Layers, checks: Checks) -> tuple[Array, np.ndarray]:
    solid = np.array([isinstance(part, Layer) for part in domain.parts])
    sizes = jnp.stack([p.thickness if isinstance(p, Layer) else p.resistance for p in domain.parts])
    valid, numbers = (sizes > 0) & jnp.isfinite(sizes), np.cumsum(solid)
    message = (
        f"The thickness of layer {{:.0f}} is {{:g}}, but must be positive and finite. {_PLAIN}"
    )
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
