"""BFGS with a dense inverse Hessian."""

import jax.numpy as jnp
from jax import Array

from ..arrays import inner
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
        curvature = inner(s, y)
        first = jnp.eye(len(s), dtype=s.dtype) * (curvature / inner(y, y))
        inverse = jnp.where(move.is_first, first, memory)
        return bfgs_update(inverse, s, y)

    def direction(self, memory: Array, gradient: Array) -> Array:
        return -inner(memory, gradient)
