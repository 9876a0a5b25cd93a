"""A genetic algorithm on permutations, bits and choices."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._problem.problem import Task
from ..._problem.random import Key
from ..arrays import put, take, when
from ..base import Ask, Context, Method, Start, Told
from ..population.members import PopulationSize, Stall, scattered
from ..population.selection import fittest, roulette, tournament
from ..settings import Count, Probability
from .crossover import Crossover, Repair, crossover_mask, mapped, ordered
from .moves import Kind, Moves, checked_kinds, moves_of
from .splice import gather, indices
from .walk import SPACES

_PATIENCE = 200  # generations with no gain, and two more for each variable, before a restart


class Generation(NamedTuple):
    members: Array
    values: Array
    evaluated: Any
    stall: Stall


class DiscreteGA(Method):
    """Breeds each generation from the last by selection, crossover and mutation.

    Attributes:
        population_size: Members, and children a generation.
        selection: "tournament" or "roulette".
        tournament_size: 3 by default.
        crossover: Which entries the first parent gives: "one-point", "two-point" or "uniform".
        repair: On a permutation, how the second parent gives the rest: in its own "order", the
            default, or by Goldberg and Lingle's partial "mapping".
        crossover_rate: The share of children that have two parents.
        mutation_rate: A child makes one random move for each variable that this chance hits.
            The default is 0.5 / n.
        moves: The kinds of those moves, as for `DiscreteHillClimb`.
        elite: The best members, who replace the worst children.
        unique: A child that repeats a member or an earlier child makes one more move.
    """

    spaces = SPACES
    population_size: PopulationSize = 64
    selection: Literal["tournament", "roulette"] = "tournament"
    tournament_size: Count | None = None
    crossover: Crossover = "two-point"
    repair: Repair | None = None
    crossover_rate: Probability = 0.9
    mutation_rate: Probability | None = None
    moves: tuple[Kind, ...] | None = None
    elite: int = 2
    unique: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tournament_size is not None and self.selection != "tournament":
            raise ValueError("a GA's tournament_size needs selection='tournament'")
        if self.elite >= self.population_size:
            raise ValueError("a GA's elite must be smaller than its population_size")

    def prepare(self, task: Task) -> Any:
        if self.repair is not None and task.kind != "permutation":
            raise ValueError(f"a GA's repair applies to a permutation, not to a {task.kind} space")
        return self.replace(moves=checked_kinds(self.moves, task, scans=False))

    def default_budget(self, task: Task) -> int:
        return min(10_000 * task.dim, 100_000_000 // task.dim + 1000)

    def init(self, key: Key, ctx: Context, start: Start) -> Generation:
        members = scattered(key, ctx, self.population_size, start.x)
        return Generation(members, jnp.full(len(members), jnp.inf), False, Stall())

    def ask(self, key: Key, ctx: Context, state: Generation) -> tuple[Ask, Generation]:
        children = when(state.evaluated, lambda _: self._bred(key, ctx, state), state.members)
        return Ask(children), state

    def tell(self, key: Key, ctx: Context, state: Generation, told: Told) -> Generation:
        members, values = told.points, told.values
        if self.elite:
            best, worst = fittest(state.values, self.elite), fittest(-values, self.elite)

            def keep(i: Array, kept: tuple[Array, Array]) -> tuple[Array, Array]:
                old, new = take(best, i), take(worst, i)
                member, value = take(state.members, old), take(state.values, old)
                return put(kept[0], new, member), put(kept[1], new, value)

            members, values = lax.fori_loop(
                0, self.elite * state.evaluated, keep, (members, values)
            )
        state = Generation(members, values, True, state.stall.after(values.min()))
        return when(
            state.stall.generations > _PATIENCE + 2 * ctx.task.dim,
            lambda _: self.init(key, ctx, Start(ctx.space.sample(key.fold_in(len(members))))),
            state,
        )

    def _bred(self, key: Key, ctx: Context, state: Generation) -> Array:
        size, moves = self.population_size, moves_of(ctx.space, self.moves, priced=False)
        parents_key, child_key, repeat_key = key.split(3)
        if self.selection == "roulette":
            parents = roulette(parents_key, state.values, 2 * size)
        else:
            parents = tournament(parents_key, state.values, 2 * size, self.tournament_size or 3)

        def child(row: Array) -> Array:
            first, second = (take(state.members, take(parents, 2 * row + i)) for i in (0, 1))
            return self._child(child_key.fold_in(row), moves, first, second)

        children = lax.map(child, indices(size))
        if not self.unique:
            return children
        marks = jax.vmap(moves.fingerprint)(jnp.concatenate([state.members, children]))
        earlier = indices(2 * size) < size + indices(size)[:, None]
        repeats = jnp.any((marks == marks[size:, None]) & earlier, axis=1)
        return lax.map(
            lambda row: moves.shaken(repeat_key.fold_in(row), children[row], gather(repeats, row)),
            indices(size),
        )

    def _child(self, key: Key, moves: Moves, first: Array, second: Array) -> Array:
        n = len(first)
        mask_key, rate_key, count_key, move_key = key.split(4)
        mask = crossover_mask(mask_key, self.crossover, n) | ~rate_key.bernoulli(
            self.crossover_rate
        )
        if moves.space.kind == "permutation":
            child = (mapped if self.repair == "mapping" else ordered)(first, second, mask)
        else:
            child = jnp.where(mask, first, second)
        rate = 0.5 / n if self.mutation_rate is None else self.mutation_rate
        return moves.shaken(move_key, child, jnp.sum(count_key.bernoulli(rate, (n,))))
