"""Peak memory of the methods with pairwise forces, each case in a process of its own."""

import multiprocessing
import resource
import sys

import jaxopt_meta as jm

from .report import markdown_table

DIM, STEPS, SIZES = 30, 2, (500, 5000)
METHODS = {"particles": jm.Particles, "md": jm.MolecularDynamics}


def peak_megabytes(name: str, size: int) -> float:
    problem, method = jm.functions.get("sphere", DIM, 1), METHODS[name](population_size=size)
    jm.minimize(problem.fun, problem.bounds, method, max_evals=STEPS * size, dtype="float64")
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = [
            [f"`{name}`", *(pool.apply(peak_megabytes, (name, size)) for size in SIZES)]
            for name in METHODS
        ]
    print(markdown_table(["Method", *(f"MB with {size:,} particles" for size in SIZES)], rows))


if __name__ == "__main__":
    main()
