"""The parts of the rectangle's solvers, each alone."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxfem.rectangle.dissection import partition
from jaxfem.rectangle.solvers import jacobi_omega
from jaxfem.rectangle.stencil import ENDS, Stencil

LINK_SHAPES = [(2, 3), (3, 2), (2, 2), (2, 2)]  # of 3 × 3 nodes


def stencil(*links):
    arrays = (jnp.full(shape, link) for shape, link in zip(LINK_SHAPES, links, strict=False))
    return Stencil(tuple(arrays), jnp.zeros((3, 3)))


@pytest.mark.parametrize(
    ("cells", "boxes"), [(5, (5, 1)), (7, (4, 2)), (24, (3, 8)), (33, (5, 8)), (64, (4, 16))]
)
def test_the_first_boxes_cover_the_cells_with_least_to_spare(cells, boxes):
    assert partition(cells) == boxes


@pytest.mark.parametrize("kinds", [2, 4])
def test_each_node_has_one_colour_and_no_link_joins_two_alike(kinds):
    colours = np.array(stencil(*[-1.0] * kinds).colours())
    assert (colours.sum(axis=0) == 1).all()
    assert not any((colour[a] & colour[b]).any() for colour in colours for a, b in ENDS[:kinds])


def test_jacobi_is_damped_only_where_a_link_is_positive():
    """The widest disc is in the middle of the left side: a diagonal of 1, and links −2, 1, 1."""
    assert jacobi_omega(stencil(-1.0, -1.0)) == 1
    stretched = Stencil(stencil(-2.0, 1.0).links, jnp.ones((3, 3)))
    assert jacobi_omega(stretched) == pytest.approx(1.9 / (1 + 4 / 1))
