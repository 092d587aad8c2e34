"""Changed copies of a problem, against the problem that the constructor makes."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close

HELD, RUN = fem.Dirichlet(1.0), {"initial": 2.0, "t_end": 1.0}
WALL = fem.Layers(fem.Layer(1.0, conductivity=4.0), fem.Contact(0.25), fem.Layer(2.0))
FILMS = fem.Layers(fem.Layer(1.0, initial=3.0), fem.Layer(1.0, solubility=2.0, initial=0.0))
PULSE = fem.Table("t", [0, 0.5, 9], [1, 0, 0], "previous")
ICE = fem.LatentHeat(0.0, 0.5, 3.0)
LINE, SQUARE = {"domain": (0, 1)}, {"domain": ((0, 1), (0, 1))}

CASES = [
    (fem.Heat, LINE, {}),
    (fem.Heat, LINE, RUN),
    (fem.Heat, LINE | RUN, {"initial": None, "t_end": None}),
    (fem.Heat, LINE | RUN, {"initial": "steady"}),
    (fem.Heat, LINE | RUN | {"initial": "steady"}, {"t_end": 3.0}),
    (fem.Heat, LINE | RUN | {"initial": "steady"}, {"initial": None, "t_end": None}),
    (fem.Heat, LINE | RUN | {"initial": "periodic"}, {"source": PULSE}),
    (fem.Heat, LINE | RUN | {"initial": "periodic"}, {"initial": 0.0}),
    (fem.Heat, LINE, {"advection": 2.0}),
    (fem.Heat, LINE | {"advection": 2.0}, {"advection": 0}),
    (fem.Heat, LINE, {"periodic": True}),
    (fem.Heat, LINE | {"periodic": True}, {"reaction": 2.0}),
    (fem.Heat, LINE | {"periodic": True}, {"periodic": False, "left": HELD}),
    (fem.Heat, LINE | {"left": fem.Neumann(0.0, total=True)}, {"advection": 1.0}),
    (fem.Heat, LINE | RUN, {"domain": (0, jnp.inf)}),
    (fem.Heat, RUN | {"domain": (0, jnp.inf)}, {"left": HELD}),
    (fem.Heat, RUN | {"domain": (0, jnp.inf)}, LINE | {"right": HELD}),
    (fem.Heat, {"domain": (1, jnp.inf), "right": HELD}, {"geometry": "sphere"}),
    (fem.Heat, LINE | RUN | {"pinned": [(0.5, PULSE)], "latent_heat": ICE}, {"t_start": 0.5}),
    (fem.Heat, RUN | {"domain": WALL}, {"conductivity": 3.0, "t_end": 2.0}),
    (fem.Heat, {"domain": FILMS, "t_end": 1.0}, {"t_end": 2.0}),
    (fem.Wave, LINE | {"periodic": True}, {"stiffness": 4.0, "t_end": 2.0}),
    (fem.Wave, LINE | {"left": HELD}, {"left": None, "velocity": 1.0}),
    (fem.Poisson2D, SQUARE | {"top": HELD}, {"source": 2.0, "left": HELD}),
    (fem.Layer, {"thickness": jnp.inf, "capacity": 0, "solubility": 2.0}, {"conductivity": 3.0}),
    (fem.Layer, {"thickness": 1.0, "capacity": 0}, {"thickness": 2.0, "capacity": None}),
    (fem.Robin, {"coefficient": 1.0, "ambient": PULSE}, {"emissivity": 1, "absolute_zero": 0}),
    (fem.Neumann, {"flux": 1.0, "total": True}, {"flux": PULSE}),
    (fem.Reservoir, {"capacity": 1.0}, {"initial": 2.0}),
]


def same(actual, expected):
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    jax.tree.map(close, actual, expected)


@pytest.fixture(params=[lambda part, **changes: part.replace(**changes), dataclasses.replace])
def replace(request):
    return request.param


@pytest.mark.parametrize(("kind", "given", "changes"), CASES)
def test_a_copy_is_what_the_constructor_makes(replace, kind, given, changes):
    original = kind(**given)
    same(replace(original, **changes), kind(**given | changes))
    same(original, kind(**given))
    same(replace(pickle.loads(pickle.dumps(original))), original)


@pytest.mark.parametrize(("kind", "given", "changes"), CASES)
def test_a_traced_part_keeps_what_was_known_of_it(replace, kind, given, changes):
    copy = jax.eval_shape(replace, original := kind(**given))
    assert jax.tree.structure(copy) == jax.tree.structure(original)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"conductivty": 2.0}, TypeError, "Heat has no argument 'conductivty'. Did you mean 'cond"),
        ({"repeats": True}, TypeError, "no argument 'repeats'"),
        ({"t_end": 1.0}, ValueError, "t_end was given without initial"),
        ({"source": lambda t: t}, ValueError, "the problem is steady"),
        ({"conductivity": [1, 2]}, TypeError, "Put samples in a Table"),
        ({"periodic": True}, ValueError, "Leave `left` and `right` out"),
    ],
)
def test_a_copy_is_checked(replace, changes, error, message):
    with pytest.raises(error, match=message):
        replace(fem.Heat((0, 1), left=HELD), **changes)


def test_no_start_is_made_up_for_new_layers(replace):
    with pytest.raises(ValueError, match="t_end was given without initial"):
        replace(fem.Heat(FILMS, t_end=1.0), domain=WALL)


def test_a_change_that_every_layer_overrides_is_warned_of(replace):
    layers = fem.Layers(fem.Layer(1.0, conductivity=4.0), fem.Layer(1.0, conductivity=2.0))
    with pytest.warns(UserWarning, match="new conductivity has no effect"):
        replace(fem.Heat(layers), conductivity=3.0)
    with pytest.warns(UserWarning, match="new initial has no effect"):
        replace(fem.Heat(FILMS, t_end=1.0), initial=3.0)
    with pytest.warns(UserWarning, match="new density has no effect"):
        replace(fem.Wave(fem.Layer(1.0, density=2.0)), density=3.0)


def test_a_continued_run_does_not_restart_its_reservoir_unseen():
    bath = fem.Reservoir(1.0, initial=5.0)
    first, later = fem.Heat((0, 1), left=bath, **RUN), {"initial": 3.0, "t_start": 1, "t_end": 2}
    with pytest.warns(UserWarning, match="a Reservoir has its own initial") as caught:
        first.replace(**later)
    assert caught[0].filename == __file__
    first.replace(**later, left=bath.replace(initial=3.5))


def test_transformations_go_through_a_copy():
    def inflow(k, wall):
        return fem.solve(wall.replace(conductivity=k), cells=2).inflow[0]

    wall, k = fem.Heat(WALL, left=HELD, right=fem.Dirichlet(0.0)), np.array([1.0, 5.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(inflow), (0, None)))(k, wall)
    resistance = 1 / 4 + 0.25 + 2 / k  # the first layer keeps its own conductivity
    close([values, slopes], [1 / resistance, 2 / (k * resistance) ** 2], 1e-13)


def test_a_stack_is_changed_under_vmap(replace):
    stack = jax.vmap(lambda k: fem.Heat((0, 1), conductivity=k))(np.array([1.0, 2.0]))
    with pytest.raises(ValueError, match=r"a stack of several.*jax\.vmap"):
        replace(stack, source=3.0)
    doubled = jax.vmap(lambda each: replace(each, source=2 * each.conductivity))(stack)
    close(doubled.source, [2, 4])
