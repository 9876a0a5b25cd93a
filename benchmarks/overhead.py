"""Compile time, and time per evaluation against the bare objective, on JAX's default devices.

It runs unchanged on a CPU, a GPU or a TPU (there with --dtype float32).
"""

import argparse
import functools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

import jaxopt_meta as jm

from .report import markdown_table
from .timing import seconds, warm_seconds

METHODS = ("auto", "vns", "ga", "md", "particles", "plane-grid", "de", "cma-es")
EVALS_BY_RUNS = {1: 200_000, 64: 20_000, 4096: 1000}
PROBLEM = jm.functions.get("rastrigin", 30, instance=1)


@functools.cache
def bare_nanoseconds(runs: int, with_gradient: bool, dtype: str) -> float:
    """Of one evaluation under `vmap` in a compiled loop, on as many cores as the runs can use."""
    fun = jax.vmap(jax.value_and_grad(PROBLEM.fun) if with_gradient else PROBLEM.fun)
    threads = min(runs, os.cpu_count() or 1) if jax.default_backend() == "cpu" else 1
    rows = max(runs // threads, 64)
    # Ever new points, since a sine is faster on arguments that the processor has seen before.
    shape = (2**17 // rows, rows, PROBLEM.dim)
    points = jax.device_put(
        np.random.default_rng(0).uniform(*PROBLEM.bounds.T, shape).astype(dtype)
    )
    loop = jax.jit(
        lambda points: jax.lax.map(lambda x: jax.tree.map(jax.numpy.sum, fun(x)), points)
    )
    with ThreadPoolExecutor(threads) as pool:
        elapsed = warm_seconds(
            lambda: list(pool.map(lambda p: jax.block_until_ready(loop(p)), [points] * threads)), 5
        )
    return 1e9 * elapsed / (threads * 2**17)


def row(method: str, dtype: str) -> list[Any]:
    def call(runs: int, max_evals: int) -> jm.Result:
        return jm.minimize(
            PROBLEM.fun, PROBLEM.bounds, method, runs=runs, max_evals=max_evals, dtype=dtype
        )

    cells = [f"`{method}`", f"{seconds(lambda: call(1, 100)):.1f} s"]
    for runs, max_evals in EVALS_BY_RUNS.items():
        result = call(runs, max_evals)
        each = 1e9 * warm_seconds(functools.partial(call, runs, max_evals), 1) / result.nfev
        cells.append(
            f"{each:,.0f} ns, {each / bare_nanoseconds(runs, result.njev > 0, dtype):.1f}×"
        )
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=METHODS)
    parser.add_argument("--dtype", default="float64", choices=("float64", "float32"))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", options.dtype == "float64")
    print(f"JAX {jax.__version__} on {jax.device_count()} × {jax.devices()[0].device_kind}\n")
    rows = [row(method, options.dtype) for method in options.methods]
    for label, with_gradient in (("Bare objective", False), ("With its gradient", True)):
        bare = (bare_nanoseconds(runs, with_gradient, options.dtype) for runs in EVALS_BY_RUNS)
        rows.append([label, "", *(f"{each:,.0f} ns" for each in bare)])
    print(markdown_table(["Method", "Compiling", "1 run", "64 runs", "4,096 runs"], rows))


if __name__ == "__main__":
    main()
