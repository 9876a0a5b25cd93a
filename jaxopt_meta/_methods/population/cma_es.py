"""The evolution strategy with covariance matrix adaptation, restarted with growing populations."""

import math
from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._problem.problem import Task
from ..._problem.random import Key
from ..arrays import dot, epsilon, inner, put, ranks, resolution, take, tiny, when
from ..base import Ask, Context, Method, Start, Told
from ..settings import Positive, Range
from .cma_rates import Rates, rates_for
from .members import PopulationSize, Stall, has_collapsed
from .walls import folded, unfolded

_MOST_FULL = 100  # variables, for a full matrix by default
_MOST_PAIRWISE = 256
_RESTART_STEP = 0.2
_INTEGER_SPREAD = 0.2


class CMAState(NamedTuple):
    mean: Array  # in the free variables of `walls.folded`
    spread: Array  # the standard deviation of each variable
    factor: Any  # of the correlation matrix, so its rows have length 1; None if diagonal
    step_path: Array
    shape_path: Array
    key: Key  # of this generation, whose samples are drawn again rather than stored
    values: Array  # a row for each batch of the largest generation
    batch: Any  # the next in this generation
    level: Any  # a generation has 2**level batches
    generation: Any
    stall: Stall
    origin: Array  # the very first sample


class CMAES(Method):
    """Samples a normal distribution and moves its mean, size and shape toward the better samples.

    Samples are mean + A z with z standard normal. With weights w by rank, negative for the worse
    half, and a path p of recent moves, A ← A (I + c₁/2 (p pᵀ − I) + c_μ/2 Σ w (z zᵀ − I)). This is
    Hansen's active CMA-ES in the matrix-adaptation form of Beyer and Sendhoff (2017): it never
    forms or decomposes the covariance, so it is quick and bears float32. A search that has
    converged or stalled restarts at a random point with twice the population (Auger and Hansen,
    2005), which is evaluated in several batches.

    Attributes:
        population_size: Of the first search, and of every batch. None is 4 + 3 ln(variables).
        step_size: The first standard deviation of each search, as a share of each variable's
            width. None is 0.2, or twice the radius that a wrapping method suggests.
        diagonal: Learns only a scale for each variable, in linear time and memory. None does so
            above 100 variables.
        doublings: How many restarts double the population, before it begins small again.
    """

    population_size: PopulationSize | None = None
    step_size: Positive | None = None
    diagonal: bool | None = None
    doublings: Annotated[int, Range(0, 12)] = 5

    def prepare(self, task: Task) -> "CMAES":
        return self.replace(
            population_size=self.population_size or 4 + int(3 * math.log(task.dim)),
            diagonal=task.dim > _MOST_FULL if self.diagonal is None else self.diagonal,
        )

    def init(self, key: Key, ctx: Context, start: Start) -> CMAState:
        return self._begin(key, ctx, start.x, 2 * start.radius, level=0)

    def ask(self, key: Key, ctx: Context, state: CMAState) -> tuple[Ask, CMAState]:
        steps = _correlated(state, _noise(state, state.batch))
        points = folded(ctx.space, state.mean + state.spread * steps)
        return Ask(
            put(points, 0, jnp.where(_opens(state, state.batch), state.origin, points[0]))
        ), state

    def tell(self, key: Key, ctx: Context, state: CMAState, told: Told) -> CMAState:
        values = put(state.values, state.batch, told.values)
        state = state._replace(values=values, batch=state.batch + 1)
        return when(state.batch == 1 << state.level, lambda s: self._next(key, ctx, s), state)

    def _begin(self, key: Key, ctx: Context, x: Array, step: Any, level: Any) -> CMAState:
        step = step if self.step_size is None else self.step_size
        spread, zero = _limited(ctx, step * ctx.space.width), jnp.zeros_like(x)
        factor = None if self.diagonal else jnp.eye(len(x), dtype=x.dtype)
        values = jnp.full((2**self.doublings, self.population_size), jnp.inf)
        mean = unfolded(ctx.space, x)
        return CMAState(mean, spread, factor, zero, zero, key, values, 0, level, 0, Stall(), x)

    def _next(self, key: Key, ctx: Context, state: CMAState) -> CMAState:
        """Learns from a whole generation, and restarts if the search is over."""
        size, dim = state.values.shape[1], ctx.task.dim
        table = [rates_for(dim, size << i, bool(self.diagonal)) for i in range(self.doublings + 1)]
        rates = Rates(*take(jnp.asarray(np.array(table), state.mean.dtype), state.level))
        sums = _weighted_sums(state, rates)
        state = _adapted(ctx, state, rates, sums)._replace(
            key=key, batch=0, generation=state.generation + 1, stall=state.stall.after(sums.median)
        )
        unmoved = state.spread < epsilon(state.mean) * resolution(ctx.space, state.mean)
        converged = jnp.all(unmoved | ~ctx.space.smooth) & ctx.space.smooth.any()
        stalled = state.stall.generations > 50 + (100 * dim // size >> state.level)
        flat = has_collapsed(ctx, sums.least, sums.greatest) & (state.stall.generations > 0)

        def restart(state: CMAState) -> CMAState:
            point_key, search_key = key.split()
            level = (state.level + 1) % (self.doublings + 1)
            return self._begin(search_key, ctx, ctx.space.sample(point_key), _RESTART_STEP, level)

        return when(converged | stalled | flat, restart, state)


class Sums(NamedTuple):
    """Over a generation."""

    move: Array  # Σ w z over the better half
    shape: Array  # A Σ w z zᵀ, or its diagonal
    least: Array
    median: Array
    greatest: Array


def _opens(state: CMAState, batch: Array) -> Array:
    return (state.generation == 0) & (batch == 0)


def _noise(state: CMAState, batch: Array) -> Array:
    """The z of one batch. The first of a search is zero, as it stands for the start."""
    size, dim = state.values.shape[1], len(state.mean)
    noise = state.key.fold_in(batch).normal((size, dim), state.mean.dtype)
    return put(noise, 0, jnp.where(_opens(state, batch), 0, noise[0]))


def _correlated(state: CMAState, noise: Array) -> Array:
    return noise if state.factor is None else dot(noise, state.factor.T)


def _ranks_in_generation(state: CMAState, batch: Array) -> Array:
    """Of one batch, at a cost that follows the present generation and not the largest."""
    own, size = take(state.values, batch), state.values.shape[1]
    if size > _MOST_PAIRWISE:  # rows beyond the generation are infinite, and so come last
        return take(ranks(state.values.ravel()).reshape(-1, size), batch)
    index = jnp.arange(size, dtype=np.int32)

    def add(other_batch: Array, count: Array) -> Array:
        other = take(state.values, other_batch)[:, None]
        earlier = (other_batch - batch) * size + index[:, None] < index
        return count + jnp.sum((other < own) | ((other == own) & earlier), 0, dtype=np.int32)

    return lax.fori_loop(np.int32(0), state.batch, add, jnp.zeros_like(index))


def _weighted_sums(state: CMAState, rates: Rates) -> Sums:
    def add(batch: Array, sums: Sums) -> Sums:
        noise, values = _noise(state, batch), take(state.values, batch)
        rank = _ranks_in_generation(state, batch)
        raw = rates.middle - jnp.log((rank + 1).astype(noise.dtype))
        better = rates.positive * jnp.maximum(raw, 0)
        # A bad sample counts as if of usual length, so that a long one cannot flatten the shape.
        usual = noise.shape[1] / jnp.maximum(inner(noise, noise), epsilon(noise))
        weighted = (better + rates.negative * jnp.minimum(raw, 0) * usual)[:, None] * noise
        if state.factor is None:
            shape = jnp.sum(weighted * noise, axis=0)
        else:
            shape = dot(_correlated(state, weighted).T, noise)
        return Sums(
            sums.move + dot(better, noise),
            sums.shape + shape,
            jnp.minimum(sums.least, values.min()),
            jnp.minimum(sums.median, jnp.where(raw < 0, values, jnp.inf).min()),
            jnp.maximum(sums.greatest, values.max()),
        )

    shape = jnp.zeros_like(state.mean if state.factor is None else state.factor)
    far = jnp.asarray(jnp.inf, shape.dtype)
    empty = Sums(jnp.zeros_like(state.mean), shape, far, far, -far)
    return lax.fori_loop(np.int32(0), state.batch, add, empty)


def _adapted(ctx: Context, state: CMAState, rates: Rates, sums: Sums) -> CMAState:
    dim = ctx.task.dim

    def extended(path: Array, rate: Array, move: Array) -> Array:
        return (1 - rate) * path + jnp.sqrt(rate * (2 - rate) * rates.mass) * move

    step_path = extended(state.step_path, rates.step_path, sums.move)
    usual_length = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
    length = jnp.sqrt(inner(step_path, step_path)) / usual_length
    growth = jnp.exp(jnp.minimum(rates.step_path / rates.damping * (length - 1), 1))
    steady = length < 1.4 + 2 / (dim + 1)  # while the steps grow fast, the shape should not
    path = extended(state.shape_path, rates.shape_path, jnp.where(steady, sums.move, 0))
    if state.factor is None:
        change = rates.rank_one * path**2 + rates.rank_many * sums.shape - rates.decay
        factor, stretch = None, jnp.exp(change / 2)
    else:
        change = rates.rank_one * jnp.outer(_correlated(state, path), path)
        change += rates.rank_many * sums.shape - rates.decay * state.factor
        factor = state.factor + change / 2
        stretch = jnp.sqrt(inner(factor, factor))
        factor /= stretch[:, None]
    return state._replace(
        mean=state.mean + state.spread * _correlated(state, sums.move),
        spread=_limited(ctx, state.spread * stretch * growth),
        factor=factor,
        step_path=step_path,
        shape_path=path,
    )


def _limited(ctx: Context, spread: Array) -> Array:
    """Within the box, and wide enough for an integer variable to try its neighbours."""
    space = ctx.space
    spread = jnp.clip(spread, tiny(spread), (space.upper - space.lower) / 2)
    if space.integral is None:
        return spread
    return jnp.where(space.integral, jnp.maximum(spread, _INTEGER_SPREAD), spread)
