"""`minimize` and `maximize`."""

import inspect
import math
import os
import time
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, ParamSpec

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
from .job import Job, make_job
from .progress import progress_bar
from .result import Result, make_result
from .traced_runner import TracedRunner

_BAR_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"

_P = ParamSpec("_P")


def minimize(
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
    """Finds the least value of `fun` within `bounds`.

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
    return _optimise(1, SimpleNamespace(**locals()))


def _maximizing(minimizer: Callable[_P, Result]) -> Callable[_P, Result]:
    signature = inspect.signature(minimizer)

    def maximize(*args: _P.args, **options: _P.kwargs) -> Result:
        """As `minimize`, for the greatest value. Values and `target` keep their sign."""
        call = signature.bind(*args, **options)
        call.apply_defaults()
        return _optimise(-1, SimpleNamespace(**call.arguments))

    vars(maximize)["__signature__"], maximize.__qualname__ = signature, "maximize"
    return maximize


maximize = _maximizing(minimize)


def _optimise(sign: int, call: SimpleNamespace) -> Result:
    began = time.monotonic()
    runs, seed = whole_number("runs", call.runs), whole_number("seed", call.seed, least=0)
    seconds = math.inf if call.max_time is None else real_number("max_time", call.max_time)
    if seconds <= 0:
        raise ValueError(f"max_time must be above 0, not {call.max_time}")
    if call.callback is not None and not callable(call.callback):
        raise TypeError(f"callback must be a function, not {call.callback!r}")
    placement, dtype = place(call.devices), working_dtype(call.dtype)
    with precision(dtype):
        names = "x0", "args", "constraints", "integrality", "gradient"
        options = {name: getattr(call, name) for name in names}
        problem = read_problem(call.fun, call.bounds, dtype, runs=runs, sign=sign, **options)
        strategy = resolve(call.method, problem.task.kind)
        job = make_job(problem, strategy, call.max_evals, call.target, call.stall_evals)
        ids, store = placement.own_runs(runs), None
        if call.checkpoint is not None:
            path = os.fspath(call.checkpoint) + f".{placement.rank}" * (placement.processes > 1)
            given = {
                "number of runs": runs,
                "number of processes": placement.processes,
                "method or settings": describe(strategy),
            }
            store = Checkpoint(path, job, seed, ids, given)
        saved = store.load() if store else None
        batch = Batch(_runner(job, placement.devices, len(ids)), keep_states=store is not None)
        if saved is None:
            batch.begin(seed, ids)
        else:
            batch.resume(saved)
        bar = progress_bar(call.progress, 1.0, desc=job.method, bar_format=_BAR_FORMAT)
        unfinished = Driver(batch, began, seconds, call.callback, bar, store).run()
        return make_result(job, placement.gathered(batch.joined().ended(unfinished), runs).runs)


def _runner(job: Job, devices: list[Any], runs: int) -> HostRunner | TracedRunner:
    if isinstance(job.problem.objective, HostObjective):
        return HostRunner(job, job.problem.objective)
    return TracedRunner(job, devices, runs)
