"""The mark for functions that JAX cannot trace."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .checks import whole_number


@dataclass(frozen=True)
class BlackBox:
    fun: Callable[..., Any]
    vectorized: bool
    jac: Callable[..., Any] | None
    workers: Any

    def __call__(self, x: Any, *args: Any) -> Any:
        return self.fun(x, *args)


def blackbox(
    f: Callable[..., Any],
    vectorized: bool = False,
    jac: Callable[..., Any] | None = None,
    *,
    workers: Any = None,
) -> BlackBox:
    """Marks `f(x, *args)` as a function that JAX cannot trace. It gets NumPy arrays.

    Args:
        f: The objective, or a constraint's function.
        vectorized: `f` takes many points, one a row, and returns one value a row.
        jac: `jac(x, *args)` returns the gradient at one point (one a row, if `vectorized`).
        workers: Spreads the points of a step over a pool: a number of threads (-1 for one a
            core), a pool or executor with a `map` method, or such a `map` function itself.
            Pass a process pool for pure-Python code, which threads cannot speed up.
    """
    for name, function in (("f", f), ("jac", jac or f)):
        if not callable(function):
            raise TypeError(f"blackbox: {name} must be a function, not {function!r}")
    is_pool = callable(workers) or hasattr(workers, "map")
    if not is_pool and workers not in (None, -1):
        workers = whole_number("workers", workers)
    return BlackBox(f, bool(vectorized), jac, workers)
