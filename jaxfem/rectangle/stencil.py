"""The matrix of bilinear cells on a rectangle, as links between neighbouring nodes."""

import jax.numpy as jnp
from jax import Array

from jaxfem.tracing.pytree import pytree

ALL, LOW, HIGH = slice(None), slice(None, -1), slice(1, None)
# The two ends of each kind of link: along x, along y, and the two diagonals of a cell.
ENDS = (
    ((LOW, ALL), (HIGH, ALL)),
    ((ALL, LOW), (ALL, HIGH)),
    ((LOW, LOW), (HIGH, HIGH)),
    ((HIGH, LOW), (LOW, HIGH)),
)


def placed(values: Array, where: tuple[slice, slice]) -> Array:
    """An array over all nodes, with `values` at `where` and zero elsewhere."""
    return jnp.pad(values, [(int(part == HIGH), int(part == LOW)) for part in where])


@pytree
class Stencil:
    """Symmetric. As in `Matrix`, off-diagonal entries and row sums are what is stored."""

    links: tuple[Array, ...]  # in the order of `ENDS`; only two for five points
    sums: Array

    def __matmul__(self, u: Array) -> Array:
        result = self.sums * u
        for link, (first, second) in zip(self.links, ENDS, strict=False):
            flow = link * (u[second] - u[first])
            result += placed(flow, first) - placed(flow, second)
        return result

    def row_sums(self, entries: tuple[Array, ...]) -> Array:
        """For each node, the sum of `entries` over its links."""
        pairs = zip(entries, ENDS, strict=False)
        return sum((placed(e, a) + placed(e, b) for e, (a, b) in pairs), jnp.zeros(()))

    @property
    def diagonal(self) -> Array:
        return self.sums - self.row_sums(self.links)

    def constrained(self, fixed: Array) -> "Stencil":
        """The matrix of the free nodes, with the identity at the `fixed` ones."""
        pairs = zip(self.links, ENDS, strict=False)
        cut = tuple(jnp.where(fixed[a] | fixed[b], link, 0.0) for link, (a, b) in pairs)
        links = tuple(link - removed for link, removed in zip(self.links, cut, strict=True))
        return Stencil(links, jnp.where(fixed, 1.0, self.sums - self.row_sums(cut)))

    def colours(self) -> list[Array]:
        """Masks of nodes of which no two are linked: red and black, or four for nine points."""
        i, j = jnp.indices(self.sums.shape, sparse=True)
        colour = (i + j) % 2 if len(self.links) == 2 else i % 2 + 2 * (j % 2)
        return [colour == c for c in range(len(self.links))]
