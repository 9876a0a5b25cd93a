"""Saves the runs of a call, and resumes them if the file belongs to the same call."""

import re
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._problem.host import HostObjective
from .._problem.programs import digest
from .blocks import Block, new_blocks
from .job import Job
from .ledger import Status
from .storage import CheckpointError, check_writable, read_archive, write_archive

_KIND, _VERSION = "checkpoint", 1
_LEAST_INTERVAL_SECONDS = 1.0
_WITNESSES = 3


class Checkpoint:
    def __init__(
        self, path: Any, job: Job, seed: int, ids: np.ndarray, given: dict[str, Any]
    ) -> None:
        """`given` holds what else must be the same for a file to belong to this call."""
        self.path, self._job, self._seed, self._ids = Path(path), job, seed, ids
        self.interval, self._saved_at = _LEAST_INTERVAL_SECONDS, time.monotonic()
        self._call = given | _describe_call(job) | {"seed": seed}
        self._objective = describe_objective(job.problem.objective)
        check_writable(self.path)

    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self.interval

    def save(self, block: Block) -> None:
        began = time.monotonic()
        header = {"call": self._call, "objective": self._objective, "stages": list(block.states)}
        write_archive(self.path, _KIND, _VERSION, header, _named((block.runs, block.states)))
        self._saved_at = time.monotonic()
        self.interval = max(_LEAST_INTERVAL_SECONDS, 20 * (self._saved_at - began))

    def load(self) -> Block | None:
        if not self.path.exists():
            return None
        header, arrays = read_archive(self.path, _KIND, _VERSION)
        for name, value in self._call.items():
            saved = header["call"].get(name)
            if saved != value:
                shown = f" ({saved}, not {value})" if len(str(saved)) < 40 else ""
                raise self._refusal(f"was saved with a different {name}{shown}")
        blank = new_blocks(self._job, self._seed, [self._ids])[0]
        model = blank.runs, {stage: blank.state(self._job, stage) for stage in header["stages"]}
        expected = _named(model)
        for name, array in expected.items():
            if name not in arrays or (arrays[name].shape, arrays[name].dtype) != (
                array.shape,
                array.dtype,
            ):
                raise self._refusal(f"does not fit this method's state, at {name}")
        runs, states = jax.tree.unflatten(
            jax.tree.structure(model), [arrays[name] for name in expected]
        )
        if not self._same_objective(header["objective"], runs.ledger):
            raise self._refusal("was saved for a different objective or constraints")
        if (spent := runs.ledger.nfev.total().max()) > self._job.max_evals:
            raise self._refusal(f"has spent {spent:,} evaluations, which is more than max_evals")
        # Each run's status is worked out anew, under this call's budget and target.
        runs = runs._replace(status=np.full_like(runs.status, Status.RUNNING))
        return replace(blank, runs=runs, states=states)

    def _same_objective(self, saved: dict[str, Any], ledger: Any) -> bool:
        """By its text where that is telling, else by its values at a few saved points."""
        if saved == self._objective:
            return True
        if saved["jax"] is not None and saved["jax"] == self._objective["jax"]:
            return False
        objective = self._job.problem.objective
        rows = np.flatnonzero(np.isfinite(ledger.fun))[:_WITNESSES]
        points = self._job.problem.variables.space.decode(ledger.x[rows])
        if isinstance(objective, HostObjective):
            values = objective.values(points, map) if len(rows) else np.zeros(0)
        else:
            values = np.array([objective(objective.data, x)[0] for x in points])
        # Another compiler rounds differently, which near zero shows beside the first value alone.
        noise = np.finfo(ledger.fun.dtype).eps * 100
        scale = np.abs(np.nan_to_num(ledger.history[rows, :, 2], posinf=0)).max(axis=1, initial=0)
        return bool(np.all(np.abs(values - ledger.fun[rows]) <= noise * scale))

    def _refusal(self, cause: str) -> CheckpointError:
        return CheckpointError(
            f"the checkpoint {self.path} {cause}. "
            "It is left as it is; pass another path to start afresh."
        )


def _named(tree: Any) -> dict[str, np.ndarray]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def _describe_call(job: Job) -> dict[str, Any]:
    variables = job.problem.variables
    return {
        "number of variables": job.task.dim,
        "dtype": np.dtype(job.task.dtype).name,
        "space or bounds": digest(jax.tree.leaves(variables.space)),
        "x0": digest([] if variables.starts is None else [variables.starts]),
        "direction": "minimize" if job.problem.sign > 0 else "maximize",
        "number of constraints": job.task.constraints,
        "gradient": job.gradient,
    }


def describe_objective(objective: Any) -> dict[str, Any]:
    """A digest of the program and its data, and the JAX version for which it is conclusive."""
    if isinstance(objective, HostObjective):
        functions = [objective.box.fun, *(limit.fun for limit in objective.limits)]
        parts = [*map(_traits, functions), *map(_plain, jax.tree.leaves(objective.args))]
        return {"digest": digest([np.array(str(parts))]), "jax": None}
    text = re.sub(r" at 0x[0-9a-f]+", "", str(objective.jaxpr))
    version = None if objective.calls_back else jax.__version__
    return {"digest": digest([np.array(text), *objective.data]), "jax": version}


def _traits(fun: Any) -> Any:
    """A Python function's code and the numbers that it refers to; of other callables, nothing."""
    code = getattr(fun, "__code__", None)
    if code is None or hasattr(fun, "__self__"):
        return time.time_ns()  # never equal, so the objective is judged by its values
    cells = [cell.cell_contents for cell in fun.__closure__ or ()]
    named = [fun.__globals__.get(name) for name in code.co_names]
    values = [*code.co_consts, *(fun.__defaults__ or ()), *cells, *named]
    return code.co_code.hex(), code.co_names, [_plain(value) for value in values]


def _plain(value: Any) -> str:
    if isinstance(value, np.ndarray | jax.Array):
        return digest([value])
    if isinstance(value, int | float | str | np.generic):
        return repr(value)
    return getattr(value, "__qualname__", type(value).__name__)
