"""Two computations share an identity if they are the same, and only then."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import Primitive

import jaxfem as fem
from jaxfem.sweeps.member import Member
from jaxfem.tracing.members import across_members
from jaxfem.tracing.program import Program, lift
from tests.expressions import by_hand, in_jax, pairs

POINTS = [(0.7, 1.3), (1.1, 0.4)]  # on either side of every branch


def lifted(function):
    return lift(function, 1.0, 1.0)


def test_generated_formulas_share_an_identity_only_if_they_agree():
    meanings, told_apart = {}, 0
    for pair in pairs(100, seed=0):
        identities = [lifted(in_jax(tree)).identity for tree in pair]
        values = [[by_hand(tree, *point) for point in POINTS] for tree in pair]
        assert identities[0] == lifted(in_jax(pair[0])).identity and not identities[0].opaque
        for identity, value in zip(identities, values, strict=True):
            assert meanings.setdefault(identity.digest, value) == value
        if values[0] != values[1]:
            assert not identities[0].resembles(identities[1])
            told_apart += 1
    assert told_apart > 70


@pytest.mark.slow
def test_generated_formulas_that_share_a_recipe_can_swap_it():
    swapped = 0
    for first, second in pairs(150, seed=1):
        one, other = lifted(in_jax(first)), lifted(in_jax(second))
        if one.recipe == other.recipe:
            borrowed = jax.jit(lambda a, b, p: jax.jvp(p, (a, b), (1.0, 1.0)))
            for point in POINTS:
                found = borrowed(*point, Program(other.numbers, one.recipe))
                assert found == pytest.approx(by_hand(second, *point), rel=1e-12, abs=1e-14)
            swapped += 1
    assert swapped >= 5


def with_slope(slope):
    function = jax.custom_jvp(lambda x: x)
    function.defjvps(lambda tangent, _, x: slope(x) * tangent)
    return function


def with_pullback(scale):
    function = jax.custom_vjp(lambda x: x)
    function.defvjp(lambda x: (x, None), lambda _, cotangent: (scale * cotangent,))
    return function


def spike(place):
    return np.eye(1, 5000, place)[0]  # too long for `repr` to show


DIFFERENT = {
    "quotient": (lambda a, b: a / b, lambda a, b: b / a),
    "weights": (lambda a, b: 2 * a + 3 * b, lambda a, b: 3 * a + 2 * b),
    "brackets": (lambda a, b: (a + b) * a, lambda a, b: a + b * a),
    "names": (lambda a, b: {"p": a, "q": b}, lambda a, b: {"p": b, "q": a}),
    "epoch": (lambda a, b: a - 1.7e9, lambda a, b: a - (1.7e9 + 1e-3)),
    "slice": (lambda a, b: jnp.stack([a, b])[:1], lambda a, b: jnp.stack([a, b])[1:]),
    "type": (lambda a, b: a.astype("float32") + b, lambda a, b: a.astype("float16") + b),
    "inner table": [lambda a, b, i=i: jax.jit(lambda c: c * spike(i))(a) for i in (2000, 2001)],
    "key": [lambda a, b, k=k: a * jax.random.normal(jax.random.key(k)) for k in (0, 1)],
    "rule": [lambda a, b, f=f: with_slope(f)(a) for f in (jnp.sin, jnp.cos)],
    "rule's rule": [lambda a, b, f=f: with_slope(with_slope(f))(a) for f in (jnp.sin, jnp.cos)],
    "pullback": [lambda a, b, s=s: with_pullback(s)(a) for s in (1.0, 2.0)],
    "side": [lambda a, b, s=s: jnp.searchsorted(b[None], a, s) for s in ("left", "right")],
}


@pytest.mark.parametrize("name", DIFFERENT)
def test_near_misses(name):
    one, other, again = (lifted(DIFFERENT[name][i]).identity for i in (0, 1, 0))
    assert one.digest != other.digest and not one.resembles(other)
    assert one.digest == again.digest is not None


@pytest.mark.parametrize("pair", [(0.1, np.nextafter(0.1, 1)), (0.0, -0.0)])
def test_the_last_bit_counts_except_between_machines(pair):
    one, other = (lifted(lambda a, b, c=c: jax.jit(lambda x: x * c)(a)) for c in map(float, pair))
    assert one.recipe != other.recipe and one.identity.digest != other.identity.digest
    assert one.identity.resembles(other.identity)


def test_the_order_of_independent_work_does_not_count():
    one, other = (
        lifted(lambda a, b, names=names: {n: getattr(jnp, n)(len(n) * a) for n in names})
        for names in (["sin", "tanh"], ["tanh", "sin"])
    )
    assert one.identity == other.identity


def a_callback(scale):
    def host(x):
        return scale * x

    return lambda a, b: jax.pure_callback(host, a, a)


def a_primitive(_):
    primitive = Primitive("sin")
    primitive.def_abstract_eval(lambda aval: aval)
    return lambda a, b: primitive.bind(a)


def a_kernel(scale):
    def march(solver, x):
        return scale * x

    return lambda a, b: across_members(march, "auto", a)


def a_rule_that_raises(_):
    return lambda a, b: with_slope(lambda x: 1 / 0)(a)


def a_batching_rule(scale):
    function = jax.custom_batching.custom_vmap(lambda x: x)
    function.def_vmap(lambda size, batched, x: (scale * x, batched[0]))
    return lambda a, b: function(a)


def endless_rules(scale, order=0):
    def slope(x):
        return (scale if order == 9 else order) * endless_rules(scale, order + 1)(x, x)

    return lambda a, b: with_slope(slope)(a)


@pytest.mark.parametrize(
    "make", [a_callback, a_primitive, a_kernel, a_rule_that_raises, a_batching_rule, endless_rules]
)
def test_what_no_trace_shows_is_never_taken_for_another(make):
    one, other = lifted(make(1.0)), lifted(make(2.0))
    assert one.recipe != other.recipe and one.identity != other.identity
    assert one.identity.digest is None


def test_a_callback_is_itself():
    function = a_callback(1.0)
    assert lifted(function).recipe == lifted(function).recipe


@pytest.mark.parametrize("function", [jnp.sinc, jnp.i0, jax.nn.softplus, jax.scipy.special.ndtr])
@pytest.mark.slow
def test_special_functions_have_a_digest(function):
    assert lift(function, 1.0).identity.digest is not None


def test_a_program_keeps_the_numbers_that_it_was_given():
    weights = np.array([1.0, 2.0])
    program = lift(lambda x: x * weights, 1.0)
    weights[:] = 0
    assert program(3.0).tolist() == [3.0, 6.0]


def heat_made(source):
    rod = fem.Heat((0, 1), source=source, left=fem.Dirichlet(0.0))
    return -fem.solve(rod, cells=4).inflow[0]


@pytest.mark.parametrize(
    "ramp",
    [
        lambda s: lambda x: s * jax.nn.relu(x - 0.5),
        lambda s: lambda x: lax.cond(x < 0.5, lambda: 0.0, lambda: s * (x - 0.5)),
        lambda s: lambda x: jnp.piecewise(x, [x < 0.5], [0.0, lambda x: s * (x - 0.5)]),
    ],
    ids=["relu", "cond", "piecewise"],
)
def test_branches_and_rules_compile_once_for_all_numbers(ramp, compilations):
    assert heat_made(ramp(8.0)) == pytest.approx(1.0)
    with compilations() as names:
        assert [heat_made(ramp(s)) for s in (8.0, 16.0)] == pytest.approx([1.0, 2.0])
    assert not names


@pytest.mark.slow
def test_a_solve_takes_the_derivative_rule_that_it_is_given():
    def heat(size, slope):
        return heat_made(lambda x: with_slope(lambda _: slope)(size + 0 * x))

    assert [jax.grad(heat)(1.0, slope) for slope in (2.0, 3.0)] == pytest.approx([2.0, 3.0])


def digests(order):
    """Of generated formulas, and of a sweep's member along each path through the solver."""
    held = {"left": fem.Dirichlet(1.0)}
    run = {"initial": 0.0, "t_end": 1.0, **held}
    layers = fem.Layers(fem.Layer(0.5, conductivity=2.0), fem.Layer(0.5))
    sweeps = [
        (lambda k: fem.Heat(layers, source=lambda x: jax.nn.relu(x - k), **held), {}, ("k",)),
        (lambda k: fem.Heat((0, 1), conductivity=lambda u: k + u, **run), {}, ()),
        (lambda k: fem.Heat((0, 1), capacity=k, **run), {"steps": 9, "reduce": 1e-3}, ()),
        (lambda k: fem.Wave((0, 1), density=k, **run), {"steps": 9}, ()),
        (lambda k: fem.Poisson2D(((0, 1), (0, 1)), source=k, **held), {}, ()),
    ]

    def measure(solution):
        return {name: getattr(solution.u, name)() for name in {"max", "min", "sum"}}

    def of_member(model, options, sensitivities):
        options = {"cells": 40} | options
        member = Member(model, {}, options, frozenset("k"), {}, measure, sensitivities, True)
        return lift(member, {"k": 1.0}).identity.digest

    formulas = [lifted(in_jax(tree)).recipe.identity.digest for tree, _ in pairs(30, 2)[::order]]
    return formulas[::order] + [of_member(*each) for each in sweeps[::order]][::order]


@pytest.mark.slow
def test_another_process_finds_the_same_digests():
    script = "import json, tests.tracing.test_identity as t; print(json.dumps(t.digests(-1)))"
    there = subprocess.check_output(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": "1"},
    )
    here = digests(1)
    assert json.loads(there) == here and None not in here
