"""Shakes: a random point in the k-th neighbourhood of the current one."""

from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._problem.checks import unknown
from ..._problem.random import Key
from ..arrays import inner, largest, put
from ..base import Context
from ..settings import Settings

_STICKS = 24  # the pieces after these are too small to matter


class Neighbourhood(NamedTuple):
    k: Any  # from 1
    k_max: Any
    sweep: Any  # how often k has passed k_max


class Shake(Settings):
    """Subclass it, and pass an instance as `shake=`, for neighbourhoods of your own."""

    @staticmethod
    def named(name: str) -> "Shake":
        if name.lower() not in _NORMS:
            raise ValueError(unknown("shake", name, _NORMS))
        return NormShake(norm=_NORMS[name.lower()])

    def sample(self, key: Key, ctx: Context, x: Array, where: Neighbourhood) -> Array:
        raise NotImplementedError


class NormShake(Shake):
    """A random direction of unit norm, times a uniform radius up to k·d / k_max.

    d is the greatest distance from the point to the box's edge, in units of each variable's
    width. A point that leaves the box is mirrored back.

    Attributes:
        norm: "linf", "l2", "l1", or "rotate" for the three in turn, a sweep of k each.
        shell: Takes the radius from above (k − 1)·d / k_max, rather than from above 0.
    """

    norm: Literal["linf", "l2", "l1", "rotate"] = "l1"
    shell: bool = False

    def sample(self, key: Key, ctx: Context, x: Array, where: Neighbourhood) -> Array:
        space, (direction_key, radius_key) = ctx.space, key.split()
        if self.norm == "rotate":
            each = [unit(direction_key, x) for unit in DIRECTIONS.values()]
            direction = jnp.select([where.sweep % 3 == i for i in range(3)], each)
        else:
            direction = DIRECTIONS[self.norm](direction_key, x)
        farthest = jnp.max(jnp.maximum(x - space.low, space.high - x) / space.width)
        share = radius_key.uniform((), x.dtype)
        rungs = where.k - share if self.shell else where.k * share
        return space.reflect(x + rungs * farthest / where.k_max * direction * space.width)


def linf_direction(key: Key, x: Array) -> Array:
    cube = 2 * key.uniform(x.shape, x.dtype) - 1
    return cube / largest(cube)


def l2_direction(key: Key, x: Array) -> Array:
    normal = key.normal(x.shape, x.dtype)
    return normal / jnp.sqrt(inner(normal, normal))


def l1_direction(key: Key, x: Array) -> Array:
    """Breaks a unit stick again and again, so that a few coordinates get nearly all of it."""
    length_key, sign_key, place_key = key.split(3)
    count = min(len(x), _STICKS)
    kept = put(length_key.uniform((count,), x.dtype), count - 1, 0)
    earlier = jnp.arange(count) < jnp.arange(count)[:, None]
    pieces = jnp.prod(jnp.where(earlier, kept, 1), axis=1) * (1 - kept)
    place = place_key.permutation(len(x))
    padded = jnp.pad(pieces * sign_key.signs((count,), x.dtype), (0, 1))
    return padded[jnp.minimum(place, count)]


DIRECTIONS = {"linf": linf_direction, "l2": l2_direction, "l1": l1_direction}
_NORMS: dict[str, Any] = {"linf": "linf", "l2": "l2", "l1": "l1", "rotate": "rotate"}
_NORMS |= {"x1": "linf", "x2": "l2", "x3": "l1", "x123": "rotate"}
