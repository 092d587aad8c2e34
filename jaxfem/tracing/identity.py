"""Tell whether two traces are the same computation, in one process or in two.

A trace is written out word by word: each operation, its parameters, and which values it
reads, down through nested jaxprs, their constants and their derivative rules. Only the types
that are listed here are written. Anything else, such as a callback, is *opaque*: it is kept as
the object that it is, so it can make two identities differ but never agree.
"""

import dataclasses
import enum
import functools
import hashlib
import weakref
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxfem.tracing.installed import installation, installed_name, is_installed_primitive, rule_in
from jaxfem.tracing.rules import RULE_PARAMETERS, traced_rule

# A rule may call functions with rules, for ever. Most call only themselves, and repeat at once.
_DEEPEST_RULE = 4
# A label, and a function whose jaxpr is another parameter.
_REDUNDANT_PARAMETERS = {"jit": ("name",), "reduce": ("computation",)}
# Classes of JAX whose `repr` says all.
_SELF_DESCRIBING = {"AbstractMesh", "FTTuple", "JaxprEqnContext", "ShapedArray", "UnspecifiedValue"}
# From JAX 0.12 on, `searchsorted` and its like are objects that these attributes define.
_OF_A_HIGH_PRIMITIVE = ("params", "in_avals", "out_aval")
# Two processors' sines, or their sums in another order, differ by up to some hundred last bits.
_BETWEEN_PROCESSORS = 2.0**-44
_Atoms = Sequence[core.Var | core.Literal]


@dataclasses.dataclass(frozen=True)
class Identity:
    """Equal for two traces only if they do the same operations on the same constants."""

    wiring: str  # a digest of everything but the values below
    floats: bytes = dataclasses.field(repr=False)  # the real constants in order, as doubles
    opaque: tuple[Hashable, ...] = ()

    @property
    def digest(self) -> str | None:
        """An exact name, the same in every process; or None, if any part is opaque."""
        if self.opaque:
            return None
        return _sha256(f"{installation()}\n{self.wiring}".encode() + self.floats)

    def resembles(self, other: "Identity") -> bool:
        """Whether another machine may have traced the same. Opaque parts are not compared."""
        if self.wiring != other.wiring:
            return False
        mine, theirs = np.frombuffer(self.floats, "<f8"), np.frombuffer(other.floats, "<f8")
        return np.allclose(mine, theirs, rtol=_BETWEEN_PROCESSORS, atol=0, equal_nan=True)


def identify(*values: Any) -> Identity:
    """Of jaxprs, arrays, tree structures, plain data, and other identities."""
    transcript = _Transcript()
    transcript.add(values)
    return transcript.finished()


def identify_results(jaxpr: Any, numbers: Sequence[Any]) -> Identity:
    """Of what a jaxpr without literals returns, given `numbers` for its first inputs.

    Unused work does not count, nor the order of independent work: a loop over a set of names
    takes another order in each process.
    """
    transcript = _Transcript()
    constants = dict(zip(jaxpr.invars, numbers, strict=False))
    transcript.add_graph(jaxpr.invars[len(numbers) :], constants, _needed(jaxpr), jaxpr.outvars)
    return transcript.finished()


def _needed(jaxpr: Any) -> list[core.JaxprEqn]:
    """The equations that the results need, as they are met on the way back from those."""
    if any(equation.effects for equation in jaxpr.eqns):
        return list(jaxpr.eqns)
    producers = {variable: equation for equation in jaxpr.eqns for variable in equation.outvars}
    needed, wanted = {}, list(jaxpr.outvars)
    while wanted:
        equation = producers.get(wanted.pop())
        if equation is not None and id(equation) not in needed:
            needed[id(equation)] = equation
            wanted += equation.invars
    return list(needed.values())


class _Outline(NamedTuple):
    """A jaxpr, apart from the rules that it calls."""

    identity: Identity
    rules: tuple["_Rule", ...]


class _Rule:
    def __init__(self, call: core.JaxprEqn) -> None:
        self.call = call

    @functools.cached_property
    def outline(self) -> _Outline | None:
        traced = traced_rule(self.call)
        return None if traced is None else _outline(traced)


# JAX hands back the same jaxpr for each call of a jitted function, such as a stage of the solver.
_outlines: weakref.WeakKeyDictionary[Any, _Outline] = weakref.WeakKeyDictionary()


def _outline(closed: Any) -> _Outline:
    if (outline := _outlines.get(closed)) is None:
        jaxpr, transcript = getattr(closed, "jaxpr", closed), _Transcript()
        constants = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=False))
        inputs = [*jaxpr.constvars[len(constants) :], *jaxpr.invars]
        transcript.add_graph(inputs, constants, jaxpr.eqns, jaxpr.outvars)
        outline = _outlines[closed] = _Outline(transcript.identity(), tuple(transcript.rules))
    return outline


class _Transcript:
    """Each value begins with its kind and its length, so the words can be read in only one way."""

    def __init__(self) -> None:
        self.words: list[str] = []
        self.floats: list[bytes] = []
        self.opaque: list[Any] = []
        self.rules: list[_Rule] = []

    def identity(self) -> Identity:
        wiring = _sha256("\n".join(self.words).encode())
        return Identity(wiring=wiring, floats=b"".join(self.floats), opaque=tuple(self.opaque))

    def finished(self) -> Identity:
        self._add_rules(self.rules, ())
        return self.identity()

    def add_graph(self, inputs: _Atoms, constants: dict, equations: list, outputs: _Atoms) -> None:
        numbers: dict[Any, int] = {}

        def add_atoms(atoms: _Atoms) -> None:
            self.words.append(f"atoms {len(atoms)}")
            for atom in atoms:
                if isinstance(atom, core.Literal):
                    self.words.append(f"literal {_description(atom.aval)}")
                    self._add_array(atom.val)
                elif atom in numbers:
                    self.words.append(f"variable {numbers[atom]}")
                else:
                    numbers[atom] = len(numbers)
                    self.words.append(f"new {atom in constants} {_description(atom.aval)}")
                    if atom in constants:
                        self._add_array(constants[atom])

        self.words.append(f"graph {len(equations)}")
        add_atoms(inputs)
        for equation in equations:
            self._add_operation(equation)
            add_atoms(equation.invars)
            add_atoms(equation.outvars)
        add_atoms(outputs)

    def add(self, value: Any) -> None:
        kind = type(value)
        if value is None or kind in (bool, int, str, bytes):
            self.words.append(repr(value))
        elif kind in (tuple, list):
            self._add_all(kind.__name__, value)
        elif kind is dict:
            self._add_all("dict", value.items())
        elif kind is frozenset:
            self._add_all("set", sorted(value, key=repr))
        elif isinstance(value, np.dtype):
            self.words.append(_description(value))
        elif isinstance(value, np.bool_ | np.integer | np.str_):
            self.add(value.item())
        elif isinstance(value, float | complex | np.generic | np.ndarray | jax.Array):
            self._add_array(value)
        elif isinstance(value, core.Jaxpr | core.ClosedJaxpr):
            outline = _outline(value)
            self.add(outline.identity)
            self.rules += outline.rules
        elif kind is Identity:
            self.words.append(f"identity {value.wiring}")
            self.floats.append(value.floats)
            self.opaque += value.opaque
        elif kind is jax.tree_util.PyTreeDef:
            self._add_all("tree", (value.node_data(), *value.children()))
        elif kind is functools.partial:
            self._add_all("partial", (value.func, value.args, value.keywords))
        elif name := installed_name(value):
            self.words.append(f"named {name}")
        elif (name := installed_name(kind)) and (contents := _contents(value)) is not None:
            self._add_all(f"instance {name}", contents)
        else:
            self._add_opaque(value)

    def _add_all(self, kind: str, values: Iterable[Any]) -> None:
        values = tuple(values)
        self.words.append(f"{kind} {len(values)}")
        for value in values:
            self.add(value)

    def _add_operation(self, equation: core.JaxprEqn) -> None:
        name = equation.primitive.name
        omitted = RULE_PARAMETERS.get(name) or _REDUNDANT_PARAMETERS.get(name, ())
        keys = [key for key in sorted(equation.params) if key not in omitted]
        self.words.append(f"operation {name!r} {keys} {_description(equation.ctx)}")
        if not is_installed_primitive(equation.primitive):
            self._add_opaque(equation.primitive)
        for key in keys:
            self.add(equation.params[key])
        if name in RULE_PARAMETERS:
            # A rule of jaxfem's gives what JAX would, by other means, and is slow to trace.
            self.add(rule_name := rule_in("jaxfem", equation))
            if rule_name is None:
                self.rules.append(_Rule(equation))

    def _add_rules(self, rules: Sequence[_Rule], callers: tuple[Identity, ...]) -> None:
        """Each rule, and those that it calls, until one repeats a rule that led to it."""
        for rule in rules:
            is_endless = len(callers) == _DEEPEST_RULE
            if is_endless and (name := rule_in("jax", rule.call)):  # as for sinc, or Bessel's I
                self.add(name)
            elif is_endless or rule.outline is None:
                self._add_opaque(rule)
            else:
                self.add(identity := rule.outline.identity)
                if identity not in callers:
                    self._add_rules(rule.outline.rules, (*callers, identity))

    def _add_array(self, value: Any) -> None:
        if isinstance(value, jax.core.Tracer):
            return self._add_opaque(object())
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            with jax.core.eval_context():
                return self._add_all(str(value.dtype), [jax.random.key_data(value)])
        array = np.asarray(value)
        if array.dtype.hasobject:  # such as a mutable reference
            return self._add_opaque(object())
        self.words.append(f"array {array.shape} {_description(array.dtype)}")
        if array.dtype.kind in "fc":
            self.floats.append(array.astype("<f8" if array.dtype.kind == "f" else "<c16").tobytes())
        else:
            self.words.append(_sha256(array.tobytes()))

    def _add_opaque(self, value: Any) -> None:
        self.words.append("opaque")
        try:
            hash(value)
        except TypeError:
            value = object()  # equal to nothing: compiling again is slow but never wrong
        self.opaque.append((type(value), value))


def _contents(value: Any) -> Sequence[Any] | None:
    """All that an instance of a class of JAX or jaxfem holds, if that is known."""
    if isinstance(value, enum.Enum):
        return [value.name]
    if isinstance(value, tuple):
        return value
    if type(value).__name__ in _SELF_DESCRIBING:
        return [repr(value)]
    if isinstance(value, jax.sharding.Mesh):
        return [] if value.empty else None
    if isinstance(value, jax.sharding.NamedSharding):
        return [value.mesh, repr(value.spec), value.memory_kind]
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]
    if all(hasattr(value, name) for name in _OF_A_HIGH_PRIMITIVE):
        return [getattr(value, name) for name in _OF_A_HIGH_PRIMITIVE]
    return None


@functools.lru_cache(maxsize=4096, typed=True)
def _description(value: Hashable) -> str:
    """Of a type, a shape or a context. Few occur, and `repr` is slow."""
    return repr(value)


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
