"""Control over which operations XLA's CPU compiler fuses into one loop."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

_WORTH_STORING = range(16, 2**15)  # entries: enough for a vector loop, and few enough for the cache
_BEYOND_CACHE, _LONG_ROW = 2**18, 2**10  # entries
_for_cpu = ContextVar("for_cpu", default=False)


@contextmanager
def tracing_for_cpu() -> Iterator[None]:
    token = _for_cpu.set(True)
    try:
        yield
    finally:
        _for_cpu.reset(token)


def is_worth_storing(entries: int) -> bool:
    return _for_cpu.get() and entries in _WORTH_STORING


def is_better_by_rows(rows: int, length: int) -> bool:
    """Whether a matrix would leave the cache between two passes, where a row would not."""
    return _for_cpu.get() and rows * length > _BEYOND_CACHE and length >= _LONG_ROW


def stored(array: Array) -> Array:
    """`array`, which a CPU computes in a loop of its own rather than within each of its uses.

    A fused loop runs along the last axis of its result. If that is short, or a value serves a whole
    row, most lanes of the vector unit stay idle. JAX 0.10 drops `optimization_barrier` before it
    fuses, but it cannot see through a call.
    """
    if not is_worth_storing(array.size):
        return array
    return set_xla_metadata(_same(array), inlineable="false")


_same = jax.jit(lambda array: array)
