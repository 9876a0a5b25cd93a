"""Reruns the tables of Milosavljević's thesis on VNS for continuous problems (Belgrade, 2018).

    scripts/bench thesis_tables [5 5-autodiff 5-default 7 8 9] [--runs 100]

A cell is the expected cost, nfev + 2 njev of all runs for each run that reached the target. Where
some runs failed, it goes on with the share that succeeded and their mean cost, as the thesis does.
"""

import argparse
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import jaxopt_meta as jm

from .report import expected_cost, geometric_mean, markdown_table
from .thesis import LOCAL_SEARCHES, MAX_EVALS, TABLE, Row

INSTANCES = {"as published": 0, "shifted": 1}
NORMS = {"X1": "linf", "X2": "l2", "X3": "l1", "X123": "rotate"}
KINKED_TOLERANCE, RADAR_TOLERANCE = 1e-5, 1e-4
# The thesis states none for table 5. A simplex must go below the 1e-6 of that table's target.
SMOOTH_TOLERANCE, GRADIENT_TOLERANCE = 1e-7, 1e-4

# Table 7 gives no settings, so they are table 5's; Shekel 5 takes those of Shekel 10.
TABLE_7 = (
    ("branin", 2, 71, "CRTS", 38),
    ("goldstein-price", 2, 226, "CSS", 108),
    ("hartmann3", 3, 325, "RMNM", 67),
    ("hartmann6", 6, 547, "CRTS", 750),
    ("rosenbrock", 2, 235, "RMNM", 224),
    ("rosenbrock", 10, 3104, "SNM", 3303),
    ("shekel5", 4, 825, "CRTS", 664),
    ("shekel10", 4, 860, "CRTS", 693),
    ("shubert", 2, 266, "GNM", 345),
)
# Published cells are the mean calls of 10 runs, failed ones included, and the successes.
TABLE_8 = (
    ("maxq", "X1", (2054, 10)),
    ("mxhilb", "X2", (20492, 5)),
    ("chained-lq", "X3", (23916, 5)),
    ("chained-cb3-1", "X1", (9724, 10)),
    ("chained-cb3-2", "X1", (6351, 10)),
)
RADAR = ((7, 200_000, 0.4972), (10, 1_200_000, 0.4449))
TABLE_9 = (
    ("shekel5", 4, ((17243, 10), (27135, 7), (37537, 4), (41436, 3))),
    ("hartmann6", 6, ((1199, 10), (2206, 10), (2701, 10), (2671, 10))),
    ("shekel10", 4, ((15558, 10), (38580, 4), (35381, 4), (33483, 5))),
    ("zakharov", 10, ((6352, 10), (5552, 10), (6251, 10), (6328, 10))),
    ("mxhilb", 10, ((26292, 4), (20492, 5), (23464, 4), (26433, 3))),
    ("chained-cb3-1", 10, ((9724, 10), (11017, 10), (17124, 10), (16147, 9))),
    ("chained-cb3-2", 10, ((7693, 10), (7329, 10), (7317, 10), (6351, 10))),
)


def thesis_vns(local: str, shake: str, k_max: int, tolerance: float = KINKED_TOLERANCE) -> jm.VNS:
    simplex: dict[str, Any] = {"adaptive": False, "value_tolerance": tolerance}
    descent: dict[str, Any] = {"line_search": "brent", "gradient_tolerance": GRADIENT_TOLERANCE}
    search = {
        "nelder-mead": jm.NelderMead(**simplex),
        "restarted-nelder-mead": jm.RestartedNelderMead(restart_along="axes", **simplex),
        "steepest-descent": jm.SteepestDescent(**descent),
        "cg": jm.CG(beta="frwyl", **descent),
        "bfgs": jm.BFGS(scaling="andrei", **descent),
    }[LOCAL_SEARCHES[local]]
    shells = jm.NormShake(norm=NORMS[shake], shell=True)
    return jm.VNS(local=search, shake=shells, k_max=k_max, prune=False, relink=False)


def both_instances(problems: list[Any], method: Any, **options: Any) -> list[jm.Result]:
    """A shift only moves these functions, so as an argument it spares a compilation."""
    plain = problems[0]

    def moved(x: Any, shift: Any) -> Any:
        return plain.fun(x - shift)

    shifts = [problem.minimizer - plain.minimizer for problem in problems]
    return [
        jm.minimize(moved, plain.bounds, method, args=(shift,), dtype="float64", **options)
        for shift in shifts
    ]


@cache
def smooth(row: Row, method: Any, gradient: str, runs: int) -> list[jm.Result]:
    problems, targets = zip(*map(row.problem, INSTANCES.values()), strict=True)
    options = {"target": targets[0], "max_evals": MAX_EVALS, "gradient": gradient, "runs": runs}
    return both_instances(list(problems), method, **options)


def coarse(name: str, dim: int, method: Any, max_evals: int, runs: int) -> list[jm.Result]:
    """To the looser target of tables 8 and 9."""
    problems = [jm.functions.get(name, dim, instance) for instance in INSTANCES.values()]
    target = problems[0].minimum + 1e-4 * abs(problems[0].minimum) + 1e-4
    return both_instances(problems, method, target=target, max_evals=max_evals, runs=runs)


def cell(result: jm.Result) -> str:
    runs = result.runs
    solved = runs.status == jm.Status.TARGET
    if not solved.any():
        return "none solved"
    text, cost = f"{expected_cost(result):,.0f}", runs.nfev + 2 * runs.njev
    return text if solved.all() else f"{text} ({solved.mean():.0%}, {cost[solved].mean():,.0f})"


def published(calls: int, successes: int) -> str:
    return f"{calls:,} ({successes}/10)"


def settings_of(row: Row) -> jm.VNS:
    return thesis_vns(row.local, row.shake, row.k_max, SMOOTH_TOLERANCE)


def table_5(method_of: Callable[[Row], Any], gradient: str, runs: int) -> str:
    results = [smooth(row, method_of(row), gradient, runs) for row in TABLE]
    own = method_of is settings_of
    rows = [
        [r.name, r.dim, *[f"{r.local}, {r.shake}"][:own], r.counts[-1], *map(cell, pair)]
        for r, pair in zip(TABLE, results, strict=True)
    ]
    costs = np.array([list(map(expected_cost, pair)) for pair in results])
    solved = np.isfinite(costs).all(axis=1)
    thesis = geometric_mean(np.array([row.counts[-1] for row in TABLE])[solved])
    means = map(geometric_mean, costs[solved].T)
    ratios = [f"{mean:,.0f} ({mean / thesis:.2f} of the thesis)" for mean in means]
    rows.append([f"Geometric mean of {solved.sum()}", "", *[""][:own], thesis, *ratios])
    return markdown_table(["Function", "n", *["Settings"][:own], "Thesis", *INSTANCES], rows)


def table_7(runs: int) -> str:
    known = {(row.name, row.dim): row for row in TABLE}
    known["shekel5", 4] = known["shekel10", 4]._replace(name="shekel5")
    rows = []
    for name, dim, calls, rival, rival_calls in TABLE_7:
        row = known[name, dim]
        results = smooth(row, settings_of(row), "central", runs)
        rows.append([name, dim, f"{rival_calls:,} ({rival})", calls, *map(cell, results)])
    return markdown_table(["Function", "n", "Best rival", "Thesis", *INSTANCES], rows)


def table_8(runs: int) -> str:
    default, rows, radar_rows = jm.VNS(local="restarted-nelder-mead"), [], []
    for name, shake, counts in TABLE_8:
        methods = thesis_vns("RMNM", shake, 10), default
        results = [result for m in methods for result in coarse(name, 10, m, 30_000, runs)]
        rows.append([name, shake, published(*counts), *map(cell, results)])
    for dim, budget, value in RADAR:
        methods = thesis_vns("RMNM", "X2", 10, RADAR_TOLERANCE), default
        values = [radar(dim, i, method, budget) for method in methods for i in INSTANCES.values()]
        cells = [f"{runs.min():.5f} ({np.median(runs):.4f})" for runs in values]
        radar_rows.append([dim, budget, f"{value}", *cells])
    columns = [f"{method}, {name}" for method in ("Its settings", "Default") for name in INSTANCES]
    return "\n".join(
        [
            markdown_table(["Function", "Shake", "Thesis", *columns], rows),
            markdown_table(["Radar, n", "Budget", "Thesis", *columns], radar_rows),
        ]
    )


def radar(dim: int, instance: int, method: Any, budget: int) -> np.ndarray:
    """The values of 10 runs. The published problem starts where the thesis does."""
    problem, x0 = jm.functions.get("radar", dim, instance), None if instance else np.ones(dim)
    options = {"x0": x0, "max_evals": budget, "runs": 10, "dtype": "float64"}
    return jm.minimize(problem.fun, problem.bounds, method, **options).runs.fun


def table_9(runs: int) -> str:
    rows = []
    for name, dim, cells in TABLE_9:
        for shake, counts in zip(NORMS, cells, strict=True):
            method = thesis_vns("RMNM", shake, 5 if shake == "X123" else 10)
            results = coarse(name, dim, method, 50_000, runs)
            rows.append([name, dim, shake, published(*counts), *map(cell, results)])
    return markdown_table(["Function", "n", "Shake", "Thesis", *INSTANCES], rows)


TABLES: dict[str, Callable[[int], str]] = {
    "5": lambda runs: table_5(settings_of, "central", runs),
    "5-autodiff": lambda runs: table_5(settings_of, "auto", runs),
    "5-default": lambda runs: table_5(lambda row: jm.VNS(), "auto", runs),
    "7": table_7,
    "8": table_8,
    "9": table_9,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--runs", type=int, default=100)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.tables if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]}; the tables are {', '.join(TABLES)}")
    for name in arguments.tables or TABLES:
        print(f"Table {name}\n\n{TABLES[name](arguments.runs)}", flush=True)


if __name__ == "__main__":
    main()
