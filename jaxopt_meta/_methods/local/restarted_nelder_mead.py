"""Nelder-Mead for functions with kinks."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from ..._problem.random import Key
from ..arrays import ranks
from ..base import Context, Start, hopeless
from ..settings import Count
from .nelder_mead import NelderMead, SimplexState, has_gained, rebuilt


class Setbacks(NamedTuple):
    shrunk: Any  # q, of the last shrink
    value: Any  # the best at that time
    restarts: Any


class RestartedNelderMead(NelderMead):
    """Nelder-Mead that shrinks only its q worst vertices, and restarts from its own answer.

    Both keep the simplex from collapsing on a kink short of the minimum. q is 1 after a gain, and
    grows with each shrink that brings none, up to n. This is the local search of Milosavljević's
    thesis, whose q = 0 would repeat an iteration and is left out. Each new simplex has the size
    of the first, and faces the other way from the last.

    Attributes:
        max_restarts: The search also ends when a restart gains no more than `value_tolerance`.
        adaptive, value_tolerance: As for `NelderMead`.
    """

    max_restarts: Count = 20

    def init(self, key: Key, ctx: Context, start: Start) -> SimplexState:
        return super().init(key, ctx, start)._replace(memory=Setbacks(0, jnp.inf, 0))

    def shrink(self, ctx: Context, state: SimplexState) -> SimplexState:
        n, low = ctx.task.dim, state.values.min()
        count = jnp.where(low < state.memory.value, 0, state.memory.shrunk % n) + 1
        worst = ranks(state.values) > n - count
        return state._replace(
            vertices=jnp.where(worst[:, None], super().shrink(ctx, state).vertices, state.vertices),
            pending=worst,
            memory=state.memory._replace(shrunk=count, value=low),
        )

    def end(self, ctx: Context, state: SimplexState) -> SimplexState:
        start, low, restarts = state.start, state.values.min(), state.memory.restarts + 1
        paid = has_gained(state) & ~self.tolerates(low, state.opening_value)
        # Short of the bar, the first simplex has no gain to go by but the spread of its values.
        gain = jnp.where(restarts > 1, state.opening_value, state.values.max()) - low
        again = paid & (restarts <= self.max_restarts) & ~hopeless(start, low, gain)
        state = rebuilt(ctx, state, jnp.where(restarts % 2 == 0, start.radius, -start.radius))
        return state._replace(memory=Setbacks(0, jnp.inf, restarts), done=~again)
