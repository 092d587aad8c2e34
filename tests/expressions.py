"""Seeded formulas in a and b, as nested tuples that JAX and plain Python can both work out."""

import math
import random

import jax
import jax.numpy as jnp
from jax import lax

ARITY = {"+": 2, "-": 2, "*": 2, "/": 2, "where": 2, "cond": 2, "loop": 2}
ARITY |= {"sin": 1, "square": 1, "cube": 1, "jit": 1, "steep": 1, "steeper": 1}
LEAVES = ["a", "b", "a", "b", 2.0, 3.0]
STEEPNESS = {"steep": 2.0, "steeper": 3.0}  # identities whose rules give these slopes


def pairs(count, seed):
    """Formulas, each with one that differs from it in one place."""
    draw = random.Random(seed)
    return [(tree := _formula(draw, 3), _mutated(draw, tree)) for _ in range(count)]


def _formula(draw, depth):
    if depth == 0 or (depth < 3 and draw.random() < 0.3):
        return draw.choice(LEAVES)
    name = draw.choice(list(ARITY))
    return (name, *(_formula(draw, depth - 1) for _ in range(ARITY[name])))


def _mutated(draw, tree):
    if not isinstance(tree, tuple):
        return draw.choice([leaf for leaf in LEAVES if leaf != tree])
    name, *parts = tree
    if draw.random() < 0.6:
        place = draw.randrange(len(parts))
        parts[place] = _mutated(draw, parts[place])
    elif len(parts) == 2 and draw.random() < 0.5:
        parts.reverse()
    else:
        name = draw.choice([n for n in ARITY if ARITY[n] == len(parts) and n != name])
    return (name, *parts)


def in_jax(tree):
    """A function of a and b, made of new closures each time."""
    if not isinstance(tree, tuple):
        return lambda a, b: {"a": a, "b": b}.get(tree, tree)
    name, f, g = tree[0], in_jax(tree[1]), in_jax(tree[-1])
    steep = jax.custom_jvp(lambda x: x)
    steep.defjvp(lambda xs, slopes: (steep(*xs), STEEPNESS[name] * slopes[0]))
    return {
        "+": lambda a, b: jnp.add(f(a, b), g(a, b)),
        "-": lambda a, b: jnp.subtract(f(a, b), g(a, b)),
        "*": lambda a, b: jnp.multiply(f(a, b), g(a, b)),
        "/": lambda a, b: jnp.divide(f(a, b), 1 + jnp.square(g(a, b))),
        "where": lambda a, b: jnp.where(a < b, f(a, b), g(a, b)),
        "cond": lambda a, b: lax.cond(a > b, lambda: f(a, b), lambda: g(a, b)),
        "loop": lambda a, b: lax.fori_loop(0, 2, lambda _, c: c + g(a, b), f(a, b)),
        "sin": lambda a, b: jnp.sin(f(a, b)),
        "square": lambda a, b: lax.integer_pow(f(a, b), 2),
        "cube": lambda a, b: lax.integer_pow(f(a, b), 3),
        "jit": lambda a, b: jax.jit(f)(a, b),
    }.get(name, lambda a, b: steep(f(a, b)))


def by_hand(tree, a, b):
    """The value, and its slope in the direction (1, 1)."""
    if not isinstance(tree, tuple):
        return {"a": (a, 1.0), "b": (b, 1.0)}.get(tree, (tree, 0.0))
    name, (f, df), (g, dg) = tree[0], by_hand(tree[1], a, b), by_hand(tree[-1], a, b)
    return {
        "+": (f + g, df + dg),
        "-": (f - g, df - dg),
        "*": (f * g, df * g + f * dg),
        "/": (f / (1 + g * g), df / (1 + g * g) - 2 * f * g * dg / (1 + g * g) ** 2),
        "where": (f, df) if a < b else (g, dg),
        "cond": (f, df) if a > b else (g, dg),
        "loop": (f + 2 * g, df + 2 * dg),
        "sin": (math.sin(f), math.cos(f) * df),
        "square": (f**2, 2 * f * df),
        "cube": (f**3, 3 * f**2 * df),
    }.get(name, (f, STEEPNESS.get(name, 1.0) * df))
