"""Time and peak memory as the runs, the variables and the budget grow; a process for each."""

import argparse
import multiprocessing
import resource
import sys
from typing import Any

import jaxopt_meta as jm

from .report import markdown_table
from .timing import seconds

METHODS = {
    "`vns` over `lbfgs`": jm.VNS(local="lbfgs"),
    "`ga`": jm.GA(population_size=32),
    "Diagonal `cma-es`": jm.CMAES(population_size=32, diagonal=True),
}
# The title, what a time is for, and two cases of variables, runs and evaluations.
PARTS = {
    "runs": ("1,000 → 100,000 runs", "an evaluation", (10, 1000, 320), (10, 100_000, 320)),
    "variables": ("1,000 → 100,000 variables", "a coordinate", (1000, 2, 640), (100_000, 2, 640)),
    "longer": (
        "The same, with ten times the budget",
        "a coordinate",
        (1000, 2, 6400),
        (100_000, 2, 6400),
    ),
    # Equal work at both ends, so that the fixed cost of a call does not pad the smaller one.
    "coordinates": (
        "The first budget, at equal work",
        "a coordinate",
        (1000, 200, 640),
        (100_000, 2, 640),
    ),
    "budget": ("2,000 → 200,000 evaluations", "an evaluation", (10, 64, 2000), (10, 64, 200_000)),
}


def _measure(name: str, dim: int, runs: int, max_evals: int) -> tuple[float, float]:
    p = jm.functions.get("rastrigin", dim, instance=1)

    def call(runs: int, max_evals: int) -> jm.Result:
        return jm.minimize(
            p.fun, p.bounds, METHODS[name], runs=runs, max_evals=max_evals, dtype="float64"
        )

    call(min(runs, 100), min(max_evals, 100))
    elapsed = min(seconds(lambda: call(runs, max_evals)) for _ in range(1 if runs > 10_000 else 2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, else kilobytes
    return 1e9 * elapsed / (runs * max_evals), peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(*case: Any) -> tuple[float, float]:
    """Nanoseconds an evaluation, and the peak memory in MB."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measure, case)


def compare(title: str, unit: str, small: tuple[int, ...], large: tuple[int, ...]) -> None:
    rows = []
    for name in METHODS:
        (a, small_peak), (b, large_peak) = measure(name, *small), measure(name, *large)
        if unit == "a coordinate":
            a, b = a / small[0], b / large[0]
        rows.append(
            [name, f"{a:.3g} → {b:.3g}", f"{b / a:.2f}", f"{small_peak:,.0f} → {large_peak:,.0f}"]
        )
    print(markdown_table([title, f"ns {unit}", "Ratio", "Peak MB"], rows), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    only = parser.parse_args().only
    for name in [only] if only else PARTS:
        compare(*PARTS[name])


if __name__ == "__main__":
    main()
