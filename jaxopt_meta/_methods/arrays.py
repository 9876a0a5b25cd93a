"""Array and pytree idioms that stay fast in a CPU kernel and exact on an accelerator."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._problem.fusion import is_worth_storing, stored

T = TypeVar("T")

# Terms of a matrix product. A CPU kernel vectorises small ones, and matrices times vectors.
_BY_ROWS = range(2**13, 2**17)
_COSTLY_COPY = 1000  # entries
_PAIRWISE_LIMIT = 256  # up to here, comparing all pairs beats a sort and keeps the kernel whole


def like(tree: T, model: T) -> T:
    """`tree` with the dtypes of `model`, so that Python numbers can be written into a state."""
    return jax.tree.map(lambda leaf, old: jnp.asarray(leaf, jnp.result_type(old)), tree, model)


def settled(tree: T, dtype: Any) -> T:
    """`tree` as arrays: floats in `dtype` and signed integers in int32."""

    def settle(leaf: Any) -> Array:
        own = jnp.result_type(leaf)
        return jnp.asarray(leaf, {"f": dtype, "i": np.int32}.get(getattr(own, "kind", ""), own))

    return jax.tree.map(settle, tree)


def choose(condition: Any, yes: T, no: T) -> T:
    """`jnp.where` over pytrees, for alternatives that are cheap or at hand."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


def when(condition: Any, change: Callable[[T], T], state: T) -> T:
    """`change(state)` if `condition` holds, else `state`. On a CPU the work is really skipped."""
    if isinstance(condition, bool):
        return like(change(state), state) if condition else state
    # Leaves that `change` passes through stay out of the branch, where XLA would copy them.
    leaves, structure = jax.tree.flatten(state)
    changed: list[int] = []

    def apply() -> list[Array]:
        new = jax.tree.leaves(jax.tree.map(lambda _, leaf: leaf, state, change(state)))
        changed[:] = [i for i, leaf in enumerate(leaves) if new[i] is not leaf]
        return [jnp.asarray(new[i], jnp.result_type(leaves[i])) for i in changed]

    def keep() -> list[Array]:
        return [jnp.asarray(leaves[i], jnp.result_type(leaves[i])) for i in changed]

    # A switch traces its branches in order, so `keep` sees which leaves `apply` changed.
    results = lax.switch(1 - condition.astype(np.int32), [apply, keep])
    return jax.tree.unflatten(
        structure, (dict(enumerate(leaves)) | dict(zip(changed, results, strict=True))).values()
    )


def rarely(condition: Any, change: Callable[[T], T], state: T) -> T:
    """`when` for a large state that seldom changes. A branch that is not taken still copies it,
    and under `vmap` is even computed; a loop that is not entered does neither."""

    def once(carry: tuple[Array, T]) -> tuple[Array, T]:
        # Without the branch XLA would find the work invariant, and do it before the loop.
        return jnp.asarray(False), when(carry[0], change, carry[1])

    if sum(map(jnp.size, jax.tree.leaves(state))) < _COSTLY_COPY:
        return when(condition, change, state)
    return lax.while_loop(lambda carry: carry[0], once, (condition, state))[1]


def take(array: Array, index: Any) -> Array:
    """`array[index]` for one index that is not negative."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: Array, index: Any, row: Any) -> Array:
    """`array` with row `index` replaced, in place where XLA can."""
    row = jnp.broadcast_to(jnp.asarray(row, array.dtype), array.shape[1:])
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def argmin(values: Array) -> Array:
    """Over the last axis. Two plain reductions are three times as fast as `jnp.argmin`."""
    return first(values == values.min(axis=-1, keepdims=True))


def argmax(values: Array) -> Array:
    return first(values == values.max(axis=-1, keepdims=True))


def first(flags: Array) -> Array:
    """The index of the first true entry along the last axis; the last index if there is none."""
    size = flags.shape[-1]
    return jnp.where(flags, jnp.arange(size, dtype=np.int32), size - 1).min(axis=-1)


def ranks(values: Array) -> Array:
    """0 for the least value, 1 for the next, ...; ties go to the earlier one."""
    if len(values) > _PAIRWISE_LIMIT:
        return _inverse(order(values))
    index = jnp.arange(len(values), dtype=np.int32)
    other, own = values[None, :], values[:, None]
    ahead = (other < own) | ((other == own) & (index[None, :] < index[:, None]))
    return jnp.sum(ahead, axis=1, dtype=np.int32)


def order(values: Array) -> Array:
    """The indices that sort `values`."""
    if len(values) > _PAIRWISE_LIMIT:
        return jnp.argsort(values).astype(np.int32)
    return _inverse(ranks(values))


def _inverse(permutation: Array) -> Array:
    index = jnp.arange(len(permutation), dtype=np.int32)
    if len(permutation) > _PAIRWISE_LIMIT:
        return index.at[permutation].set(index, unique_indices=True)
    return jnp.sum(jnp.where(permutation == index[:, None], index, 0), axis=1, dtype=np.int32)


def dot(a: Array, b: Array) -> Array:
    """A matrix product in full precision; the default on a GPU or TPU drops digits."""
    if a.ndim == b.ndim == 2 and is_worth_storing(b.size) and a.size * b.shape[1] in _BY_ROWS:
        columns = stored(b.T)
        return lax.map(lambda row: dot(columns, row), a)
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def inner(a: Array, b: Array) -> Array:
    """Products summed over the last axis, in a form that fuses with its neighbours."""
    return jnp.sum(a * b, axis=-1)


def largest(vector: Array) -> Array:
    return jnp.max(jnp.abs(vector), axis=-1)


def epsilon(array: Any) -> float:
    return float(np.finfo(array.dtype).eps)


def tiny(array: Any) -> float:
    return float(np.finfo(array.dtype).tiny)


def resolution(space: Any, x: Array) -> Array:
    """The size against which a step in each variable is small: the variable's own, near zero
    a part of its range. In a box of ±1e8, an optimum near 3 thus keeps its digits."""
    return jnp.maximum(jnp.abs(x), jnp.minimum(space.width / 100, 1))
