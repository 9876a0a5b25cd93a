"""Warm time for each evaluation, and the values reached, beside evosax under jit, vmap and scan.

64 runs of 64 members and 6,400 evaluations, on a shifted sphere in 30 variables, in float64.
Our time is that of the whole `jm.minimize` call, with default settings. evosax is also run with
its runs split over one thread for each core. Values are given for both libraries with their
defaults, and with the settings that did best on this very problem in a few trials.
"""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import optax
from evosax import algorithms
from evosax.algorithms.population_based.base import PopulationBasedAlgorithm

import jaxopt_meta as jm

from .report import geometric_mean, markdown_table
from .timing import warm_seconds

RUNS, MEMBERS, DIM, GENERATIONS = 64, 64, 30, 100
EVALUATIONS = MEMBERS * GENERATIONS
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def falling(first, last):
    return {"std_schedule": optax.exponential_decay(first, GENERATIONS, last / first)}


# evosax's class, with its tuned arguments and parameters.
PEERS = {
    "de": (
        algorithms.DifferentialEvolution,
        {},
        {"differential_weight": 0.5, "crossover_rate": 0.5},
    ),
    "ga": (algorithms.SimpleGA, falling(20, 0.02), {"crossover_rate": 0.5}),
    "pso": (algorithms.PSO, {}, {"inertia_coeff": 0.73, "social_coeff": 1.5}),
    "cma-es": (algorithms.CMA_ES, {}, {"std_init": 40.0}),
    "simulated-annealing": (algorithms.SimulatedAnnealing, falling(30, 0.003), {}),
}
CLASSES = {"de": jm.DE, "ga": jm.GA, "pso": jm.PSO, "cma-es": jm.CMAES}
TUNED = {
    "de": {"weight": 0.5, "crossover_rate": 0.5, "tournament_size": 32},
    "ga": {"crossover": "blend", "tournament_size": 8, "crossover_rate": 1, "mutation_rate": 0.1},
    "pso": {"inertia": 0.5},
    "cma-es": {"diagonal": True},
}


def evosax_runs(problem, cls, arguments, changes):
    """A compiled function from keys to each run's best value. It does not enforce the bounds."""
    algorithm = cls(MEMBERS, jnp.zeros(DIM), **arguments)
    params = algorithm.default_params.replace(**changes)
    evaluate, (lower, upper) = jax.vmap(problem.fun), problem.bounds.T

    def generation(state, key):
        ask_key, tell_key = jax.random.split(key)
        points, state = algorithm.ask(ask_key, state, params)
        return algorithm.tell(tell_key, points, evaluate(points), state, params)[0], None

    def run(key):
        keys = jax.random.split(key, GENERATIONS + 2)
        points = jax.random.uniform(keys[0], (MEMBERS, DIM), minval=lower, maxval=upper)
        if isinstance(algorithm, PopulationBasedAlgorithm):
            state, keys = algorithm.init(keys[1], points, evaluate(points), params), keys[3:]
        else:
            state, keys = algorithm.init(keys[1], points[0], params), keys[2:]
        return jax.lax.scan(generation, state, keys)[0].best_fitness

    return jax.jit(jax.vmap(run))


def bare_runs(problem):
    """The objective alone, on points that change in every generation."""

    def run(points):
        least = lambda best, shift: (jnp.minimum(best, jax.vmap(problem.fun)(points + shift)), None)  # noqa: E731
        return jax.lax.scan(least, jnp.full(MEMBERS, jnp.inf), jnp.linspace(0, 1, GENERATIONS))[0]

    return jax.jit(lambda blocks: jax.lax.map(run, blocks))


def over_cores(runs, inputs):
    parts = [inputs[core::CORES] for core in range(CORES)]

    def call():
        with ThreadPoolExecutor(CORES) as pool:
            return list(pool.map(lambda part: np.asarray(runs(part)), parts))

    return call


def nanoseconds(call):
    return 1e9 * warm_seconds(call) / (RUNS * EVALUATIONS)


def our_runs(problem, name, **settings):
    # Annealing has no population; it takes the same number of evaluations one by one.
    method = CLASSES[name](population_size=MEMBERS, **settings) if name in CLASSES else name
    result = jm.minimize(problem.fun, problem.bounds, method, runs=RUNS, max_evals=EVALUATIONS)
    assert result.nfev == RUNS * EVALUATIONS
    return result.runs.fun


def times(problem, name, keys):
    runs = evosax_runs(problem, *PEERS[name])
    ours = nanoseconds(lambda: our_runs(problem, name))
    whole = nanoseconds(lambda: np.asarray(runs(keys)))
    # Its CMA-ES has a batched eigh, which uses every core already and can deadlock in two threads.
    split = whole if name == "cma-es" else nanoseconds(over_cores(runs, keys))
    return [ours, whole, split, whole / ours, split / ours]


def medians(problem, name, keys):
    values = (
        our_runs(problem, name),
        evosax_runs(problem, PEERS[name][0], {}, {})(keys),
        our_runs(problem, name, **TUNED.get(name, {})),
        evosax_runs(problem, *PEERS[name])(keys),
    )
    return [np.median(each) for each in values]


def bare_nanoseconds(problem):
    points = np.random.default_rng(0).uniform(*problem.bounds.T, (RUNS, MEMBERS, DIM))
    return nanoseconds(over_cores(bare_runs(problem), jnp.asarray(points)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", action="store_true", help="median values in place of times")
    values = parser.parse_args().values
    jax.config.update("jax_enable_x64", True)
    sphere = jm.functions.get("sphere", DIM, instance=1)
    keys = jax.random.split(jax.random.key(0), RUNS)
    rows = [[f"`{name}`", *(medians if values else times)(sphere, name, keys)] for name in PEERS]
    if values:
        print(
            markdown_table(
                ["Method", "Defaults", "evosax, defaults", "Tuned", "evosax, tuned"], rows
            )
        )
        return
    rows.append(["Geometric mean", *map(geometric_mean, list(zip(*rows, strict=True))[1:])])
    rows.append(["Bare objective", bare_nanoseconds(sphere), *[""] * 4])
    header = ["Method", "ns", "evosax, ns", f"evosax on {CORES} threads, ns", "Times faster"]
    print(markdown_table([*header, "Times faster than threads"], rows))


if __name__ == "__main__":
    main()
