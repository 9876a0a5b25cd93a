"""The three examples of Cura's paper on tabu search, from its ranges."""

from typing import Any, NamedTuple

import numpy as np

import jaxopt_meta as jm

from .report import expected_cost, markdown_table

RUNS, VAST = 10, (-1e8, 1e8)


class Example(NamedTuple):
    name: str
    box: tuple[float, float] | None
    target: float  # the published value, rounded up
    budget: int
    settings: dict[str, Any]


EXAMPLES = (
    Example("cura-seven-penalty", VAST, 81.15, 20_000_000, {}),
    Example("cura-rosenbrock", None, 1.8e-25, 20_000, {}),
    Example(
        "cura-plateau", VAST, 1.4e-36, 20_000_000, {"cycles": 1, "rounds": 40, "tolerance": 1e-6}
    ),
)


def row(example: Example, instance: int) -> list[Any]:
    problem = jm.functions.get(example.name, instance=instance, box=example.box)
    result = jm.minimize(
        problem.fun,
        problem.bounds,
        jm.BoxTabu(**example.settings),
        runs=RUNS,
        max_evals=example.budget,
        target=example.target,
        dtype="float64",
    )
    solved = np.count_nonzero(result.runs.status == jm.Status.TARGET)
    label = f"`{example.name}`" + (", shifted" if instance else "")
    values = (f"{value:.6g}" for value in (example.target, np.median(result.runs.fun)))
    return [label, example.budget, *values, f"{solved} of {RUNS}", expected_cost(result)]


def main() -> None:
    header = ("Problem", "Budget", "Target", "Median value", "Solved", "Evaluations a success")
    print(markdown_table(header, (row(e, instance) for e in EXAMPLES for instance in (0, 1))))


if __name__ == "__main__":
    main()
