"""BFGS with a dense inverse Hessian."""

import jax.numpy as jnp
from jax import Array

from ..arrays import dot, inner, when
from ..base import Context
from .descent import Descent, Move
from .updates import bfgs_update


class BFGS(Descent):
    """The quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno.

    With s the step, y the change of gradient and ρ = 1 / sᵀy, the direction is −Hg and

        H ← (I − ρ s yᵀ) H (I − ρ y sᵀ) + ρ s sᵀ.

    Memory and time a step grow with the square of the number of variables: see `LBFGS`.
    """

    def blank_memory(self, ctx: Context) -> Array:
        return jnp.zeros((ctx.task.dim, ctx.task.dim))

    def learn(self, memory: Array, move: Move) -> Array:
        s, y = move.step, move.change

        def first(_: Array) -> Array:
            return jnp.eye(len(s), dtype=s.dtype) * (inner(s, y) / inner(y, y))

        return bfgs_update(when(move.is_first, first, memory), s, y)

    def direction(self, memory: Array, gradient: Array) -> Array:
        return -dot(memory, gradient)
