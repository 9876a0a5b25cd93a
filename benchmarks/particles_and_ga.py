"""Particles against a genetic algorithm, as Jasińska-Suwada and others compare them.

ENES is all evaluations of 20 runs over the number that reach the target; BV is the best value of
20 runs that use their whole budget.
"""

from functools import partial
from typing import Any, NamedTuple

import jaxopt_meta as jm

from .report import expected_cost, markdown_table

RUNS, BUDGET = 20, 100_000
# The paper states these for Rosenbrock, and 1 for Schwefel. It states none for the other three.
TARGETS = {5: 1e-5, 10: 1e-3}


class Case(NamedTuple):
    name: str
    box: tuple[float, float] | None
    particles: tuple[int, int]  # the published populations, in 5 and 10 variables
    members: tuple[int, int]
    crossover_rate: float
    target: float | None = None


CASES = (
    Case("rastrigin-a3", None, (50, 100), (160, 200), 0.9),
    Case("griewank", None, (50, 50), (50, 50), 0.1),
    Case("ackley", (-30, 30), (10, 10), (10, 10), 0.1),
    Case("rosenbrock", (-2.048, 2.048), (30, 30), (75, 100), 0.1),
    Case("schwefel-2.26", None, (20, 40), (160, 200), 0.9, target=1),
)


def published_methods(case: Case, column: int) -> tuple[Any, Any]:
    """The paper's k and λ have no stated units, so the particles take only its population."""
    genetic = jm.GA(
        population_size=case.members[column],
        coding="bits",
        selection="roulette",
        crossover="two-point",
        crossover_rate=case.crossover_rate,
        mutation_rate=0.01,
        remove_duplicates=True,
    )
    return jm.Particles(population_size=case.particles[column]), genetic


def row(case: Case, dim: int, methods: tuple[Any, Any]) -> list[Any]:
    problem = jm.functions.get(case.name, dim, instance=1, box=case.box)
    run = partial(
        jm.minimize, problem.fun, problem.bounds, runs=RUNS, max_evals=BUDGET, dtype="float64"
    )
    enes = [expected_cost(run(m, target=case.target or TARGETS[dim])) for m in methods]
    best = [f"{max(run(m).fun, 0):.2g}" for m in methods]  # rounding can go below the minimum, 0
    return [f"`{case.name}`", dim, *enes, *best]


def main() -> None:
    header = ("Function", "Variables", "ENES, particles", "ENES, GA", "BV, particles", "BV, GA")
    grid = [(case, column, dim) for case in CASES for column, dim in enumerate(TARGETS)]
    print("With the published settings:\n")
    print(markdown_table(header, (row(c, dim, published_methods(c, i)) for c, i, dim in grid)))
    print("With the defaults:\n")
    print(markdown_table(header, (row(c, dim, ("particles", "ga")) for c, _, dim in grid)))


if __name__ == "__main__":
    main()
