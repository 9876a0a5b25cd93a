"""Turns a Python function into a program that is apart from its data, and tells programs apart.

The objective is traced anew on every call, which takes about a millisecond. That is what makes
data in a closure safe: it is never stale, never baked in, and no cause for a new compilation.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

_CUSTOM_RULES = ("custom_jvp_call", "custom_vjp_call")


def inner_jaxprs(value: Any) -> Iterator[Any]:
    if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        yield value
    elif isinstance(value, tuple | list):
        for item in value:
            yield from inner_jaxprs(item)


def equations(jaxpr: Any) -> Iterator[Any]:
    """Every equation, those in loops, branches and calls included."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in inner_jaxprs(list(equation.params.values())):
            yield from equations(inner)


def trace(fun: Callable[..., Any], *args: Any) -> Any:
    """The closed jaxpr of `fun`, whose `consts` are the arrays that it closes over."""
    closed = jax.make_jaxpr(lambda *values: fun(*values))(*args)  # a new lambda is never cached
    if any(_hides_data(equation) for equation in closed.eqns):
        closed = jax.make_jaxpr(lambda *values: _inline(closed, jax.tree.leaves(values)))(*args)
    return closed


def opened(closed: Any) -> Any:
    """The program alone: what it closed over becomes its first arguments."""
    jaxpr = closed.jaxpr
    return _jaxpr([*jaxpr.constvars, *jaxpr.invars], jaxpr.outvars, jaxpr.eqns, jaxpr)


def _jaxpr(inputs: Any, outputs: Any, body: Any, source: Any) -> Any:
    return core.Jaxpr(
        [], inputs, outputs, body, source.effects, source.debug_info.with_unknown_names()
    )


def _hides_data(equation: Any) -> bool:
    if equation.primitive.name != "jit":
        return False
    inner = equation.params["jaxpr"]
    return bool(inner.consts) or any(_hides_data(e) for e in inner.eqns)


def _inline(closed: Any, args: Sequence[Any]) -> list[Any]:
    """Evaluates a jaxpr with its `jit` calls opened, which brings their data to the top."""
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [a.val if isinstance(a, core.Literal) else known[a] for a in atoms]

    for equation in jaxpr.eqns:
        inputs = read(equation.invars)
        if _hides_data(equation):
            outputs = _inline(equation.params["jaxpr"], inputs)
        else:
            variables = list(dict.fromkeys(_variables(equation.invars)))
            single = _jaxpr(variables, equation.outvars, [equation], jaxpr)
            outputs = jax.core.eval_jaxpr(single, [], *read(variables))
        known.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr.outvars)


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, core.Literal)]


def has_custom_rules(jaxpr: Any) -> bool:
    return any(equation.primitive.name in _CUSTOM_RULES for equation in equations(jaxpr))


def digest(arrays: Sequence[Any]) -> str:
    hasher = hashlib.sha256()
    for array in arrays:
        if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        values = np.asarray(array)
        hasher.update(f"{values.dtype}{values.shape}".encode() + values.tobytes())
    return hasher.hexdigest()


def fingerprint(closed: Any) -> tuple[Any, ...]:
    """A hashable value that is equal for programs that differ at most in their `consts`."""
    jaxpr = getattr(closed, "jaxpr", closed)
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Any:
        if isinstance(atom, core.Literal):
            return atom.aval, np.asarray(atom.val).tobytes()
        return numbers.setdefault(atom, len(numbers))

    parts: list[Any] = [tuple((name(v), v.aval) for v in [*jaxpr.constvars, *jaxpr.invars])]
    for equation in jaxpr.eqns:
        primitive, params = equation.primitive.name, equation.params
        if primitive in _CUSTOM_RULES:  # the rules are new objects in each trace
            params = {"call_jaxpr": params["call_jaxpr"]}
        settings = tuple((key, _parameter(value)) for key, value in sorted(params.items()))
        parts.append((primitive, settings, *map(name, [*equation.invars, *equation.outvars])))
    return (*parts, tuple(map(name, jaxpr.outvars)))


def _parameter(value: Any) -> Any:
    if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        return fingerprint(value), digest(getattr(value, "consts", ()))
    if isinstance(value, tuple | list):
        return tuple(map(_parameter, value))
    try:
        hash(value)
    except TypeError:
        return object()  # equal to nothing, so the program is compiled afresh
    return value
