"""A problem prints as the call that makes it, with long arrays cut to their range."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem


def cooling(u):
    return -u


def crowded(k=2.0):
    melting = fem.LatentHeat(0.0, 0.5, k)
    layers = [fem.Layer(0.1, conductivity=k, latent_heat=melting), fem.Contact(k), fem.Layer(k)]
    return fem.Heat(
        fem.Layers(*layers),
        conductivity=fem.Laminate([1.0, k], period=0.5),
        source=cooling,
        left=fem.Robin(k, fem.Table("t", [0, 1], [k, 3])),
        right=fem.Reservoir(k),
        pinned=[(0.05, k)],
        initial="steady",
        t_end=k,
    )


@pytest.mark.parametrize(
    "call",
    [
        "Heat((0, 1))",
        "Heat((0, inf), advection=2, left=Dirichlet(1), initial='periodic', t_end=3)",
        "Heat((1, 2), geometry='sphere', point_sources=((1.5, 2),))",
        "Heat(Layers(Layer(1, initial=2), Contact(0.1), Layer(2, initial=0), start=1), t_end=1)",
        "Wave((0, 1), stiffness=4, t_end=2, periodic=True)",
        "Poisson2D(((0, 1), (0, 2)), top=Neumann(5))",
        "Layer(0.1, conductivity=0.77, capacity=1.4e+06, solubility=2)",
        "Laminate([1, 2, 3], period=0.5)",
        "Laminate([1, 2], period=0.5, fractions=[0.25, 0.75])",
        "Table('t', [0, 1], [5, 0], interpolation='previous')",
        "LatentHeat(melting_point=273, melting_range=0.5, heat=3e+08)",
        "Robin(25, ambient=900, emissivity=0.8, absolute_zero=-273.15)",
        "Neumann(0, total=True)",
        "Reservoir(0.01, initial=0, coefficient=1e-08)",
    ],
)
def test_a_short_part_prints_as_it_was_written(call):
    assert repr(eval(call, {"inf": np.inf, **vars(fem)})) == call


def test_logger_columns_print_as_their_range():
    t = 60.0 * np.arange(1000)
    top, bottom = (fem.Dirichlet(fem.Table("t", t, a + t / t[-1])) for a in (10, 12))
    soil = fem.Heat((0, 1), source=cooling, left=top, right=bottom, initial=lambda x: x, t_end=9)
    assert repr(soil).splitlines() == [
        "Heat(",
        "    (0, 1),",
        "    source=<function cooling of u>,",
        "    left=Dirichlet(Table('t', <1000 values from 0 to 59940>, <1000 values from 10 to 11>)),",  # noqa: E501
        "    right=Dirichlet(Table('t', <1000 values from 0 to 59940>, <1000 values from 12 to 13>)),",  # noqa: E501
        "    initial=<function of x>,",
        "    t_end=9,",
        ")",
    ]
    assert "from 1 to 1" not in repr(fem.Table("t", t, np.where(t > 0, 1, np.nan)))
    assert "all 1, and 1 not finite" in repr(fem.Table("t", t, np.where(t > 0, 1, np.nan)))


def test_many_layers_are_counted():
    text = repr(fem.Layers(*(fem.Layer(n) for n in range(1, 101))))
    assert text == "Layers(Layer(1), Layer(2), Layer(3), Layer(4), <95 more>, Layer(100))"


def test_traced_and_stacked_problems_print(compilations):
    texts = []
    jax.eval_shape(jax.grad(lambda k: texts.append(repr(crowded(k))) or k), 1.0)
    jax.eval_shape(lambda problem: texts.append(repr(problem)), crowded())
    assert all("t_end=<traced>" in text for text in texts)
    stack = jax.tree.map(lambda *a: jnp.asarray(np.stack(a)), *map(crowded, np.arange(1.0, 9)))
    with compilations() as compiled:
        text = repr(stack)
    assert "t_end=<8 values from 1 to 8>" in text and "heat=<8 values from 1 to 8>" in text
    assert "reaction" not in text and compiled == []


@pytest.mark.parametrize("leaf", [None, 0, "text", object(), np.zeros((0, 2)), np.array(["a"])])
def test_a_problem_prints_whatever_its_leaves_are(leaf):
    assert repr(jax.tree.map(lambda _: leaf, crowded())).startswith("Heat(")


def test_a_message_quotes_a_problem_on_one_line():
    with pytest.raises(TypeError, match=r"not Heat\( Layers\("):
        fem.Layers(crowded())
