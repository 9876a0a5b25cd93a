"""One run as a pure function, differentiable through its optimum."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._methods.base import Strategy
from .._methods.registry import resolve
from .._problem.objective import TracedObjective
from .._problem.problem import read_problem, working_dtype
from .._problem.random import Key
from .implicit import differentiable_optimum
from .job import Job, make_job
from .ledger import Status
from .run import Run, Shared, Stage


class Solution(NamedTuple):
    """What `solve` returns: JAX arrays, with `status` a `jm.Status` code."""

    x: Any
    fun: Array
    nfev: Array
    njev: Array
    status: Array


def solve(
    fun: Callable[..., Any],
    bounds: Any,
    method: str | Strategy,
    key: Array,
    *,
    args: Any = (),
    x0: Any = None,
    max_evals: Any = None,
    target: Any = None,
) -> Solution:
    """One run of `minimize` as a pure function, for use under `jit`, `vmap` and `grad`.

    `key` is a JAX random key. It, `args`, the bounds, `x0`, `max_evals` and `target` may all be
    traced. `x` and `fun` have derivatives with respect to `args`, the bounds and whatever `fun`
    closes over. They come from the conditions that hold at an optimum, not from the search's
    steps, so they are right for any method to the extent that it has converged.
    """
    problem = read_problem(fun, bounds, working_dtype(None), x0=x0, args=args)
    if not isinstance(problem.objective, TracedObjective):
        raise TypeError(
            "solve needs a JAX function; for a black box use jm.minimize or jm.Optimizer"
        )
    job = make_job(problem, resolve(method, problem.task.kind), max_evals, target)
    counter = jax.dtypes.canonicalize_dtype(np.int64)
    if isinstance(job.max_evals, int) and job.max_evals > np.iinfo(counter).max:
        raise ValueError(
            f"solve counts in {counter} here; max_evals={max_evals} needs x64 or minimize"
        )
    objective, space = job.problem.objective, job.shared.space
    assert isinstance(objective, TracedObjective)
    search = job.cached("solve", lambda: _search(job, objective))
    run = search(*lax.stop_gradient((job.shared, job.blank_run(Key.from_jax(key)))))
    ledger = run.ledger
    x, value = lax.stop_gradient(space.decode(ledger.x)), ledger.fun
    if space.kind == "box":
        x, value = differentiable_optimum(
            objective, x, value, objective.data, space.least, space.most
        )
    nfev, njev = (c.high.astype(counter) * 2**30 + c.low for c in (ledger.nfev, ledger.njev))
    return Solution(problem.variables.layout.unflatten(x), value, nfev, njev, run.status)


def _search(job: Job, objective: TracedObjective) -> Callable[[Shared, Run], Run]:
    task, shapes = job.task, job.state_shapes()
    evaluate = partial(objective.without_data().evaluate, serial=False)

    def every_stage(
        shared: Shared, carry: tuple[Run, tuple[Any, ...]]
    ) -> tuple[Run, tuple[Any, ...]]:
        run, states = carry[0], list(carry[1])
        for index, state in enumerate(states):
            run, states[index], _ = Stage.of(task, index, shared, run).advance(
                run, state, 2**30, evaluate
            )
        return run, tuple(states)

    @jax.jit
    def search(shared: Shared, run: Run) -> Run:
        states = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
        going = lambda carry: carry[0].status == Status.RUNNING  # noqa: E731
        return lax.while_loop(going, partial(every_stage, shared), (run, states))[0]

    return search
