"""Basic variable neighbourhood search."""

from typing import Any

import jax.numpy as jnp

from ..._problem.problem import Task
from ..._problem.random import Key
from ..arrays import choose, epsilon, largest
from ..base import Context, Point, Start
from ..settings import Count
from .adaptive import AdaptiveVNS, patience_of
from .iterated import Descended, Iterated, default_local
from .relinking import Relinked
from .shakes import Neighbourhood, NormShake, Shake


class VNS(Iterated):
    """Shakes the current point, searches locally, and moves if that is better; else widens.

    With neither `shake` nor `k_max`, it learns which kinds of shake pay and how far to go. With
    either, it climbs the ladder of neighbourhoods k = 1, ..., k_max of Mladenović and Hansen.
    The scheme of Milosavljević's thesis is `VNS(shake="x3", k_max=10, prune=False, relink=False)`.

    Attributes:
        local: The local search, by name or configured. The default is BFGS, L-BFGS above 100
            variables, or Nelder-Mead where `gradient="none"`.
        shake: "linf", "l2", "l1" or "rotate" (the thesis's "x1", "x2", "x3" and "x123"), or a
            `Shake`. "l1" if only `k_max` is given.
        k_max: The number of neighbourhoods; 10 if only `shake` is given.
        prune: Ends a local search early if it is falling back, or cannot catch up.
        relink: Tries the coordinates of a new local minimum one by one in the current point.
    """

    shake: Shake | None = None
    k_max: Count | None = None
    prune: bool = True
    relink: bool = True

    def prepare(self, task: Task) -> Any:
        local = self.local or default_local(task)
        adaptive = self.shake is None and self.k_max is None
        if (adaptive or self.prune or self.relink) and not isinstance(local, Relinked):
            local = Relinked(local=local, prune=self.prune)
        if adaptive:
            return AdaptiveVNS(relink=self.relink).replace(local=local).prepare(task)
        ladder = self.replace(local=local, shake=self.shake or NormShake(), k_max=self.k_max or 10)
        return Iterated.prepare(ladder, task)

    def first_memory(self, key: Key, ctx: Context) -> Neighbourhood:
        return Neighbourhood(1, self.k_max, 0)

    def judge(
        self, key: Key, ctx: Context, memory: Neighbourhood, current: Point, descent: Descended
    ) -> tuple[Neighbourhood, Point]:
        found = descent.found
        # Finding the same minimum a little more exactly is no reason to narrow the search.
        moved = current.value - found.value > epsilon(found.value) ** 0.5 * jnp.abs(found.value)
        wraps = ~moved & (memory.k >= memory.k_max)
        memory = memory._replace(
            k=jnp.where(moved | wraps, 1, memory.k + 1), sweep=memory.sweep + wraps
        )
        return memory, choose(
            (found.value < current.value) | (current.value == jnp.inf), found, current
        )

    def perturb(
        self, key: Key, ctx: Context, memory: Neighbourhood, current: Point
    ) -> tuple[Neighbourhood, Start]:
        assert self.shake is not None
        shake_key, patience_key = key.split()
        x = self.shake.sample(shake_key, ctx, current.x, memory)
        radius = jnp.clip(largest((x - current.x) / ctx.space.width) / 2, 1e-3, 0.1)
        if not isinstance(self.local, Relinked):
            return memory, Start(x, radius)
        return memory, Start(
            x, radius, current.value, patience_of(patience_key.uniform()), current.x, self.relink
        )
