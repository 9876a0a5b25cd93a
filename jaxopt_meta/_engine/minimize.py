"""`minimize` and `maximize`."""

import math
import os
import time
from collections.abc import Callable, Sequence
from typing import Any

from .._methods.base import Strategy
from .._methods.registry import describe, resolve
from .._problem.checks import real_number, whole_number
from .._problem.host import HostObjective
from .._problem.problem import precision, read_problem, working_dtype
from .batch import Batch
from .checkpoint import Checkpoint
from .driver import Driver
from .host_runner import HostRunner
from .hosts import place
from .job import make_job
from .progress import progress_bar
from .result import Result, make_result
from .traced_runner import TracedRunner

_BAR_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"

_ARGUMENTS = """

    Args:
        fun: `fun(x, *args)` returns one number. A pure JAX function, or `jm.blackbox(f)`.
        bounds: A `(low, high)` pair for each variable, `scipy.optimize.Bounds`, `jm.Box`,
            `jm.Permutation`, `jm.Bits` or `jm.Choices`. `None` or infinite limits need `x0`.
        method: One of `jm.method_names()`, or a configured object such as `jm.VNS(k_max=10)`.
        x0: One start, or one for each run. It is evaluated, so the answer is never worse.
        args: Data for `fun` and the constraints. New values compile nothing.
        runs: The number of independent runs.
        seed: Run `i` depends on `seed` and `i` alone.
        max_evals: A hard cap on each run's evaluations. In a box, 10,000 a variable by default.
        target: A run stops at a feasible value as good as this.
        max_time: The call stops after this many seconds, compilation included.
        stall_evals: A run stops after this many evaluations with no gain.
        constraints: `jm.Inequality`, `jm.Equality`, or SciPy's linear and nonlinear constraints.
        integrality: True for each variable that takes whole values.
        gradient: "auto", "reverse", "forward", "central" (differences) or "none".
        dtype: "float32" or "float64", for this call alone. `None` follows JAX's setting.
        callback: Gets the result so far between chunks of steps; returning True stops the call.
        progress: A bar on stderr. `None` shows it on a terminal once the work proves long.
        checkpoint: A file's path. The same call resumes from it; a larger budget extends it.
        devices: The JAX devices to use. `None` uses all of them, and every core of a CPU.

    An exception during the search, Ctrl-C included, carries the result so far as `.result`.
    """


def _optimiser(name: str, sign: int, summary: str):  # type: ignore[no-untyped-def]
    """Both functions from one signature. The type is left to inference, so editors show it."""

    def optimise(
        fun: Callable[..., Any],
        bounds: Any,
        method: str | Strategy = "auto",
        *,
        x0: Any = None,
        args: Any = (),
        runs: int = 1,
        seed: int = 0,
        max_evals: float | None = None,
        target: float | None = None,
        max_time: float | None = None,
        stall_evals: float | None = None,
        constraints: Any = (),
        integrality: Any = None,
        gradient: str = "auto",
        dtype: Any = None,
        callback: Callable[[Result], Any] | None = None,
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        devices: Sequence[Any] | None = None,
    ) -> Result:
        began = time.monotonic()
        runs, seed = whole_number("runs", runs), whole_number("seed", seed, least=0)
        seconds = math.inf if max_time is None else real_number("max_time", max_time)
        if seconds <= 0:
            raise ValueError(f"max_time must be above 0, not {max_time}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function, not {callback!r}")
        placement, dtype = place(devices), working_dtype(dtype)
        with precision(dtype):
            problem = read_problem(
                fun, bounds, dtype, x0=x0, args=args, runs=runs, constraints=constraints,
                integrality=integrality, gradient=gradient, sign=sign,
            )  # fmt: skip
            strategy = resolve(method, problem.task.kind)
            job = make_job(problem, strategy, max_evals, target, stall_evals)
            ids, store, saved = placement.own_runs(runs), None, None
            if checkpoint is not None:
                own = f".{placement.rank}" if placement.processes > 1 else ""
                given = {"number of runs": runs, "number of processes": placement.processes}
                given_method = {"method or settings": describe(strategy)}
                store = Checkpoint(
                    os.fspath(checkpoint) + own, job, seed, ids, given | given_method
                )
                saved = store.load()
            runner: HostRunner | TracedRunner
            if isinstance(problem.objective, HostObjective):
                runner = HostRunner(job, problem.objective)
            else:
                runner = TracedRunner(job, placement.devices, len(ids))
            batch = Batch(runner, keep_states=store is not None)
            if saved is None:
                batch.begin(seed, ids)
            else:
                batch.resume(saved)
            bar = progress_bar(progress, 1.0, desc=job.method, bar_format=_BAR_FORMAT)
            unfinished = Driver(batch, began, seconds, callback, bar, store).run()
            return make_result(job, placement.gathered(batch.joined().ended(unfinished), runs).runs)

    optimise.__name__ = optimise.__qualname__ = name
    optimise.__doc__ = summary + _ARGUMENTS
    return optimise


minimize = _optimiser("minimize", 1, "Finds the least value of `fun` within `bounds`.")
maximize = _optimiser(
    "maximize", -1, "Finds the greatest value of `fun`. Values and `target` keep their sign."
)
