"""How hard XLA should work on a program for a CPU.

That follows from the program alone, and not from how often it has run, so that a call gives the
same bits each time.
"""

import math
import re
import sys
from typing import Any

import jax
from jax.extend import core

# Unoptimised code compiles in about half the time, and takes some 3 ns more for each operation on
# a single number. Up to this many, that is lost in the cost of the call.
SLIGHT_WORK = 5e4
SHORT_OF_A_MARCH = sys.float_info.max  # whose work is infinite
_OF_UNKNOWN_LENGTH = ("while", "across_members")
_READS_ALL = re.compile("reduce|arg|dot|conv_|top_k|scatter")  # however small its result
_UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
# Higher levels take up to a third longer to compile, and ran no march or sweep any faster.
_OPTIMISED = {"xla_backend_optimization_level": 1}
# JAX 0.10 still has its older code generator, which takes half as long and runs as fast.
_ALWAYS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def compiler_options(closed: core.ClosedJaxpr, slight_work: float = SLIGHT_WORK) -> dict[str, Any]:
    is_wanted = not jax.config.values.get("jax_disable_most_optimizations")
    repays = work(closed.jaxpr) > slight_work
    return _ALWAYS | (_OPTIMISED if is_wanted and repays else _UNOPTIMISED)


def work(jaxpr: core.Jaxpr) -> float:
    """Roughly, the operations on single numbers in one run; infinite if its values decide that."""
    return sum(map(_work_of, jaxpr.eqns))


def _work_of(equation: core.JaxprEqn) -> float:
    if equation.primitive.name in _OF_UNKNOWN_LENGTH:
        return math.inf
    if inner := list(core.jaxprs_in_params(equation.params)):
        return max(equation.params.get("length", 1), 1) * sum(map(work, inner))
    read = equation.invars if _READS_ALL.match(equation.primitive.name) else ()
    return max((getattr(v.aval, "size", 1) for v in (*read, *equation.outvars)), default=1)
