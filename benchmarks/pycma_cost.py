"""Evaluations that CMA-ES needs to come within 1e-8 of the minimum, beside pycma's.

Both get the same bounds, starts and first step, and both restart with doubled populations.
"""

import argparse

import cma
import jax
import numpy as np

import jaxopt_meta as jm

from .report import expected_cost, markdown_table

DIM = 10
TOLERANCE = 1e-8
BUDGET = 100_000
STEP = 0.2  # of the width


def pycma_cost(problem, starts):
    """Like `expected_cost`: the evaluations of all runs, for each that reached the target."""
    evaluate = jax.jit(jax.vmap(problem.fun))
    lower, upper = problem.bounds.T
    target = problem.minimum + TOLERANCE
    random = np.random.default_rng(0)
    spent = solved = 0
    for start in starts:
        best, evaluations, size = np.inf, 0, 4 + int(3 * np.log(DIM))
        while best > target and evaluations < BUDGET:
            options = {
                "bounds": [lower, upper],
                "popsize": size,
                "ftarget": target,
                "maxfevals": BUDGET - evaluations,
                "seed": random.integers(1, 2**31),
                "verbose": -9,
            }
            search = cma.CMAEvolutionStrategy(start, STEP * (upper - lower)[0], options)
            while not search.stop():
                points = search.ask()
                search.tell(points, np.asarray(evaluate(np.array(points))).tolist())
            best, evaluations = min(best, search.best.f), evaluations + search.countevals
            start, size = random.uniform(lower, upper), 2 * size
        spent, solved = spent + evaluations, solved + (best <= target)
    return spent / solved if solved else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="on each instance")
    runs = parser.parse_args().runs
    jax.config.update("jax_enable_x64", True)
    rows = []
    for name, rotated in [("ellipsoid", True), ("rosenbrock", False)]:
        for instance in (1, 2):
            problem = jm.functions.get(name, DIM, instance, rotated=rotated)
            starts = np.random.default_rng(instance).uniform(*problem.bounds.T, (runs, DIM))
            result = jm.minimize(
                problem.fun,
                problem.bounds,
                jm.CMAES(step_size=STEP),
                x0=starts,
                runs=runs,
                max_evals=BUDGET,
                target=problem.minimum + TOLERANCE,
            )
            ours, theirs = expected_cost(result), pycma_cost(problem, starts)
            rows.append(
                [f"rotated {name}" if rotated else name, instance, ours, theirs, ours / theirs]
            )
    print(
        markdown_table(
            ["Problem", "Instance", "`cma-es`", f"pycma {cma.__version__}", "Ratio"], rows
        )
    )


if __name__ == "__main__":
    main()
