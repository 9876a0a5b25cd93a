"""VNS that learns which kinds of shake pay, and how far a shake must go."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._problem.random import Key
from ..arrays import argmax, choose, epsilon, largest, when
from ..base import Context, Point, Start
from .iterated import Descended, Iterated
from .relinking import basin_radius

RESTART, MIX, HOP, FEW, LEAP = range(5)
_KINDS = 5
import os

P = {
    k: float(os.environ.get(k, v))
    for k, v in dict(
        DECAY=0.85,
        PRIOR=0.5,
        PAT0=3,
        PAT1=300,
        UP=1.3,
        DOWN=0.9,
        IDLE=30,
        R0=0.1,
        RAD=0.5,
        LOGR=0.5,
    ).items()
}


class Experience(NamedTuple):
    wins: Array  # by kind of shake, fading
    costs: Array
    kind: Any  # of the last shake
    reach: Any  # the least radius that tends to leave a basin, as a share of the widths
    went: Any  # how far the last shake went
    age: Any  # descents since the current point's line of descent began
    idle: Any  # descents since it last moved


class AdaptiveVNS(Iterated):
    """Gives each kind of shake a share of the effort in proportion to its recent successes.

    RESTART draws a new point. MIX moves every coordinate by its own distance and relinks the
    result. HOP moves all just far enough to leave the basin, and LEAP farther. FEW moves a few.
    """

    relink: bool = True

    def first_memory(self, key: Key, ctx: Context) -> Experience:
        return Experience(jnp.zeros(_KINDS), jnp.zeros(_KINDS), RESTART, P["R0"], 1.0, 0, 0)

    def judge(
        self, key: Key, ctx: Context, memory: Experience, current: Point, descent: Descended
    ) -> tuple[Experience, Point]:
        found, is_first = descent.found, current.value == jnp.inf
        elsewhere = largest((found.x - current.x) / ctx.space.width) > basin_radius(memory.went)
        gain = current.value - found.value
        noise = epsilon(gain) ** 0.5 * jnp.abs(found.value)
        won = (gain > noise) & elsewhere & ~is_first
        used = (jnp.arange(_KINDS) == memory.kind) & ~is_first
        fading = jnp.where(won, P["DECAY"], 0.995)
        escaped = elsewhere & (jnp.abs(gain) > noise)
        reach = memory.reach * jnp.where(
            memory.kind == HOP, jnp.where(escaped, P["DOWN"], P["UP"]), 1
        )
        idle = jnp.where(won, 0, memory.idle + 1)
        memory = memory._replace(
            wins=fading * memory.wins + (used & won),
            costs=fading * memory.costs + used * descent.cost,
            reach=jnp.clip(reach, 1e-4, 0.25),
            age=memory.age + 1,
            idle=idle,
        )
        current = choose((gain > 0) | is_first, found, current)
        # A point that has long resisted every shake is given up; the engine still has it.
        spent = idle > P["IDLE"] + 2 * (memory.age - idle)
        memory = memory._replace(
            age=jnp.where(spent, 0, memory.age), idle=jnp.where(spent, 0, idle)
        )
        return memory, current._replace(value=jnp.where(spent, jnp.inf, current.value))

    def perturb(
        self, key: Key, ctx: Context, memory: Experience, current: Point
    ) -> tuple[Experience, Start]:
        space, x = ctx.space, current.x
        kind = argmax((memory.wins + P["PRIOR"]) / (memory.costs + 1))
        kind = jnp.where(current.value == jnp.inf, RESTART, kind)
        draws, each = (
            key.uniform((len(x) + 1, 3), x.dtype)[0],
            key.uniform((len(x) + 1, 3), x.dtype)[1:],
        )
        scale, option, patience = draws
        signed, spread, picks = 2 * each[:, 0] - 1, each[:, 1], each[:, 2]
        by_coordinate = (kind == MIX) | (kind == FEW)
        # Every size lies between `reach` and most of the box, evenly in its logarithm.
        share = jnp.where(by_coordinate, spread * jnp.where(kind == MIX, spread, 1), scale)
        low = jnp.where(by_coordinate, memory.reach / 2, memory.reach)
        high = jnp.where(kind == HOP, 2 * memory.reach, 0.7)
        size = low * jnp.exp(share * jnp.log(high / low))
        moves = (kind != FEW) | (picks <= jnp.maximum(picks.min(), 2 * option / len(x)))
        step = moves * jnp.where(by_coordinate, jnp.sign(signed), signed) * size * space.width
        if space.integral is not None:  # the least step that changes an integer is 1
            step = jnp.where(
                space.integral & (kind == FEW),
                jnp.sign(step) * jnp.ceil(jnp.abs(step) * spread**2),
                step,
            )
        shaken = when(
            kind == RESTART,
            lambda _: _fresh_point(space, picks, spread, option),
            space.reflect(x + step),
        )
        went = largest((shaken - x) / space.width)
        radius = jnp.where(kind == RESTART, 0.1, P["RAD"] * jnp.minimum(went, memory.reach))
        start = Start(
            shaken, radius, current.value, patience_of(patience), x, (kind == MIX) & self.relink
        )
        return memory._replace(kind=kind, went=went), start


def _fresh_point(space: Any, uniform: Array, spread: Array, coin: Array) -> Array:
    """Uniform, but a range that spans orders of magnitude is often sampled by magnitude."""
    near = jnp.minimum(jnp.abs(space.low), jnp.abs(space.high))
    shrunk = jnp.where(
        (coin < P["LOGR"]) & (near < space.width / 100), uniform * jnp.exp(-4 * spread), uniform
    )
    return jnp.where(
        jnp.abs(space.low) <= jnp.abs(space.high),
        space.low + shrunk * space.width,
        space.high - shrunk * space.width,
    )


def patience_of(uniform: Array) -> Array:
    """Most descents are cut short, but some get to cross a plateau."""
    return P["PAT0"] / uniform**2
