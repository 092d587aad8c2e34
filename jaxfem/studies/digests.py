"""Tell whether two processes of one installation traced the same computation."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend import core

import jaxfem
from jaxfem.tracing.program import Program

_BITS = 36  # of a float that count: two machines' sines may differ in the last few


@functools.cache
def installation() -> str:
    """Names the code that does the tracing. A version alone would miss an unreleased change."""
    sources = sorted(path.read_text("utf-8") for path in Path(__file__).parents[1].glob("*/*.py"))
    return f"jaxfem {jaxfem.__version__}+{digest(*sources)[:8]} with JAX {jax.__version__}"


def digest(*parts: str | bytes) -> str:
    joined = b"\0".join(part.encode() if isinstance(part, str) else part for part in parts)
    return hashlib.sha256(joined).hexdigest()


def trace_digest(program: Program) -> str:
    """Of every operation and constant. It means nothing to another `installation`."""
    return digest(*sorted(_operations(program.recipe.jaxpr, program.numbers)))


def _operations(jaxpr: Any, constants: Sequence[Any]) -> Iterator[str]:
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], map(_of_array, constants), strict=False))

    def operand(atom: Any) -> str:
        return _of_array(atom.val) if isinstance(atom, core.Literal) else known.get(atom, "")

    yield str([*map(operand, jaxpr.outvars)])
    for equation in jaxpr.eqns:
        settings = []
        for name, value in sorted(equation.params.items()):
            for part in value if isinstance(value, tuple) else [value]:
                if isinstance(part, int):
                    settings.append((name, part))
                elif hasattr(part, "eqns"):
                    yield from _operations(
                        getattr(part, "jaxpr", part), getattr(part, "consts", ())
                    )
        yield str([equation.primitive.name, settings, *map(operand, equation.invars)])


def _of_array(value: Any) -> str:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return digest(array.tobytes())
    fraction, exponent = np.frexp(array.astype(float))
    return digest(np.round(fraction * 2.0**_BITS).tobytes(), exponent.tobytes())
