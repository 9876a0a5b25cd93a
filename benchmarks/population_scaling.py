"""Time and memory as a population grows tenfold.

Each case is one run of 30 generations on a sphere, in float64. Memory is what XLA assigns to the
compiled run: its arguments, results and temporaries.
"""

import jax
import jax.numpy as jnp

import jaxopt_meta as jm

from .report import markdown_table
from .timing import warm_seconds

GENERATIONS = 30
SIZES = (100, 1000, 10_000, 100_000)


def sphere(x):
    return jnp.sum((x - 1.5) ** 2)


def measure(method, dim):
    """Milliseconds for a generation, and megabytes."""
    bounds = jm.Box(jnp.full(dim, -5.0), jnp.full(dim, 5.0))
    budget = GENERATIONS * method.population_size
    seconds = warm_seconds(lambda: jm.minimize(sphere, bounds, method, max_evals=budget), 2)
    run = jax.jit(lambda key: jm.solve(sphere, bounds, method, key, max_evals=budget).x)
    memory = run.lower(jax.random.key(0)).compile().memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    return 1e3 * seconds / GENERATIONS, held / 1e6


def growth(name, cases):
    last = None
    for method, dim in cases:
        cost = measure(method, dim)
        ratios = [new / old for new, old in zip(cost, last, strict=True)] if last else ["", ""]
        yield [name, method.population_size, dim, *cost, *ratios]
        last = cost


def main():
    jax.config.update("jax_enable_x64", True)
    rows = []
    for name, cls in {"`ga`": jm.GA, "`de`": jm.DE, "`pso`": jm.PSO}.items():
        rows += growth(name, [(cls(population_size=size), 30) for size in SIZES])
    header = ["Method", "Members", "Variables", "ms a generation", "MB"]
    print(markdown_table([*header, "Growth in time", "Growth in memory"], rows))


if __name__ == "__main__":
    main()
