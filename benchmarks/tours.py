"""TSPLIB's published tours, and how near the methods come to its optima at their default budgets.

The files, with `optima.csv`, are read from `tsplib/` in the folder that JAXOPT_META_DATA names.
"""

import csv
import sys
import time

import numpy as np

import jaxopt_meta as jm
from jaxopt_meta._tours import read_tour

from . import nist
from .report import markdown_table

FOLDER = nist.folder().with_name("tsplib")
RUNS, SECONDS = 16, 60
# The method, the problem, and the most per cent that the best run may lie above the optimum.
CASES = [
    *(("auto", name, 0) for name in ("eil51", "berlin52", "att48", "gr96", "kroA100")),
    ("auto", "ftv33", 2),
    ("auto", "a280", 2),
    ("auto", "pr1002", 5),
    *((method, "eil51", 2) for method in ("tabu", "simulated-annealing", "ant-system")),
]


def problem(name):
    return jm.read_tsplib(next(FOLDER.glob(f"{name}.*tsp")))


def published_tours(optima):
    tours = {path.name.split(".")[0]: read_tour(path) for path in FOLDER.glob("*.opt.tour")}
    wrong = [name for name, tour in tours.items() if problem(name).fun(tour) != optima[name]]
    right = len(tours) - len(wrong)
    print(f"{right} of {len(tours)} published tours have their published length.", *wrong, "\n")
    return bool(tours) and not wrong


def row(method, name, allowed, optimum):
    began, p = time.perf_counter(), problem(name)
    result = jm.minimize(p.fun, p.bounds, method, runs=RUNS, max_time=SECONDS)
    seconds = time.perf_counter() - began
    lengths = np.array([p.fun(tour) for tour in result.runs.x])
    above = 100 * (lengths / optimum - 1)
    met = above.min() <= allowed and seconds <= SECONDS
    counts = optimum, int(lengths.min()), f"{above.min():.2f}%", f"{np.median(above):.2f}%"
    effort = int(np.sum(above == 0)), result.nfev // RUNS, seconds
    return f"`{method}`", name, *counts, *effort, f"{allowed}%, {'met' if met else 'missed'}"


def main():
    if not FOLDER.is_dir():
        print(f"Skipped: {FOLDER} is missing. Set JAXOPT_META_DATA to the folder of tsplib/.")
        return 0
    lines = csv.DictReader((FOLDER / "optima.csv").read_text().splitlines())
    optima = {line["name"]: int(line["optimal_length"]) for line in lines}
    all_read = published_tours(optima)
    rows = [row(*case, optima[case[1]]) for case in CASES]
    header = ["Method", "Problem", "Optimum", f"Best of {RUNS}", "Above", "Median", "Optimal runs"]
    print(markdown_table([*header, "`nfev` a run", "Seconds, with compiling", "Goal"], rows))
    return 0 if all_read and all(line[-1].endswith("met") for line in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
