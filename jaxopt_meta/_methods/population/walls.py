"""Ways to keep a population inside the box that still reach an optimum on a bound exactly."""

import jax.numpy as jnp
from jax import Array

from ..._problem.domain import Region

_TOUCHING = 1e-4  # of the width
_MARGIN = 0.05  # of the width
_OVERSHOOT = 1e-5  # of the margin: the bend ends just outside, so clipping hits the bound itself


def halfway_back(space: Region, parents: Array, children: Array) -> Array:
    """A coordinate that has left the box goes halfway from its parent's to the wall, so that
    members do not pile up there, and onto the wall once the parent all but touches it."""
    wall = jnp.clip(children, space.lower, space.upper)
    room = parents - wall
    clear = (wall != children) & (jnp.abs(room) > _TOUCHING * space.width)
    return jnp.where(clear, wall + room / 2, wall)


def folded(space: Region, free: Array) -> Array:
    """Maps all of space onto the box: unchanged inside, bent into a parabola near each wall and
    mirrored beyond it. An optimum on a bound becomes a smooth minimum in the free variables."""
    margin = _margin(space)
    lower, upper = space.lower - margin, space.upper + margin
    free = jnp.maximum(free, 2 * lower - free)
    free = jnp.maximum(jnp.minimum(free, 2 * upper - free), lower)
    depth = jnp.clip(free, space.lower + margin, space.upper - margin) - free
    return free + depth * (jnp.abs(depth) * ((1 - _OVERSHOOT) / 4 / margin))


def unfolded(space: Region, x: Array) -> Array:
    """A free point that `folded` takes to `x`, but for the overshoot."""
    margin = _margin(space)
    depth = jnp.clip(x, space.lower + margin, space.upper - margin) - x
    bend = margin * (1 - jnp.sqrt(jnp.maximum(1 - jnp.abs(depth) / margin, 0))) ** 2
    return x - jnp.sign(depth) * bend


def _margin(space: Region) -> Array:
    margin = _MARGIN * space.width
    # A wide bend would stretch the end values of an integer beyond the reach of small steps.
    return margin if space.integral is None else jnp.where(space.integral, 0.1, margin)
