"""Constraints, and their reduction to one vector of residuals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


@dataclass(frozen=True)
class Inequality:
    """`fun(x, *args) <= 0`, for a scalar or for every entry of an array."""

    fun: Callable[..., Any]


@dataclass(frozen=True)
class Equality:
    """`fun(x, *args) == 0`, for a scalar or for every entry of an array."""

    fun: Callable[..., Any]


@dataclass(frozen=True)
class Limited:
    """`lower <= fun(x) <= upper`: the form that every kind of constraint is read into."""

    fun: Callable[..., Any]
    lower: Any
    upper: Any
    from_scipy: bool = False  # such functions take no `args`, and are often NumPy code

    def residuals(self, x: Any, args: tuple[Any, ...], xp: Any) -> tuple[list[Any], list[Any]]:
        """The parts that must be zero, and the parts that must not be positive."""
        values = xp.ravel(xp.asarray(self.fun(x) if self.from_scipy else self.fun(x, *args)))
        try:
            lower, upper = (np.broadcast_to(b, values.shape) for b in (self.lower, self.upper))
        except ValueError:
            raise ValueError(
                f"a constraint returns {values.size} values, which its limits do not match"
            ) from None
        equal = lower == upper

        def part(rows: np.ndarray, limit: np.ndarray) -> list[Any]:
            chosen = values if rows.all() else values[np.flatnonzero(rows)]
            return [chosen - limit[rows]] if rows.any() else []

        below = [-r for r in part(~equal & np.isfinite(lower), lower)]
        return part(equal, lower), below + part(~equal & np.isfinite(upper), upper)


def read_constraints(constraints: Any) -> tuple[Limited, ...]:
    if constraints is None:
        return ()
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    return tuple(_read(constraint) for constraint in listed)


def _read(constraint: Any) -> Limited:
    if isinstance(constraint, Inequality | Equality):
        if not callable(constraint.fun):
            raise TypeError(f"a constraint needs a function, not {constraint.fun!r}")
        return Limited(constraint.fun, 0.0 if isinstance(constraint, Equality) else -np.inf, 0.0)
    from scipy import optimize, sparse  # slow to import, and needed only here

    if isinstance(constraint, optimize.NonlinearConstraint):
        fun = constraint.fun
    elif isinstance(constraint, optimize.LinearConstraint):
        matrix = constraint.A.toarray() if sparse.issparse(constraint.A) else constraint.A

        def fun(x: Any) -> Any:
            return (np.asarray(matrix) * x.reshape(-1)).sum(axis=1)
    else:
        raise TypeError(
            "a constraint must be jm.Inequality(g), jm.Equality(h), or SciPy's "
            f"NonlinearConstraint or LinearConstraint, not {constraint!r}"
        )
    if not np.all(np.asarray(constraint.lb) <= np.asarray(constraint.ub)):
        raise ValueError("a constraint's lower limit is NaN or above its upper limit")
    return Limited(fun, constraint.lb, constraint.ub, from_scipy=True)


def stack_residuals(
    constraints: Sequence[Limited], x: Any, args: tuple[Any, ...], xp: Any
) -> tuple[list[Any], int]:
    """All residual vectors, equalities first, and the number of equalities."""
    parts = [constraint.residuals(x, args, xp) for constraint in constraints]
    equalities = [r for zero, _ in parts for r in zero]
    return equalities + [r for _, signed in parts for r in signed], sum(r.size for r in equalities)


def excess(residuals: Array, equalities: int) -> Array:
    """How far each constraint is broken, along the last axis."""
    is_equality = jnp.arange(residuals.shape[-1]) < equalities
    broken = jnp.where(is_equality, jnp.abs(residuals), jnp.maximum(residuals, 0))
    return jnp.where(jnp.isnan(residuals), jnp.inf, broken)


def feasibility_tolerance(dtype: Any) -> float:
    """The largest violation that counts as feasible."""
    return 1e-8 if np.dtype(dtype) == np.float64 else 1e-5


def merit(fun: Array, violation: Array) -> Array:
    """One number that orders points: feasible by value, infeasible by violation, NaN last."""
    # Far above any sensible objective, yet squares and sums of it stay finite in float64.
    barrier = 1e120 if fun.dtype == np.float64 else 1e30
    feasible = violation <= feasibility_tolerance(fun.dtype)
    ordered = jnp.where(feasible, fun, barrier * jnp.log1p(violation))
    return jnp.where(fun < jnp.inf, ordered, jnp.inf)
