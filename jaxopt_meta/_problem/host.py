"""Evaluation outside JAX, for objectives and constraints that cannot be traced."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .blackbox import BlackBox
from .constraints import Limited, stack_residuals
from .layout import Layout
from .objective import check_scalar

Mapper = Callable[..., Any]


def _call(fun: Callable[..., Any], args: tuple[Any, ...], x: Any) -> Any:
    return fun(x, *args)  # at the top level, so that a process pool can pickle it


@dataclass(frozen=True)
class HostObjective:
    box: BlackBox
    limits: Sequence[Limited]
    args: tuple[Any, ...]
    layout: Layout
    sign: int
    equalities: int = 0
    constraints: int = 0

    def count_constraints(self, x: np.ndarray) -> tuple[int, int]:
        """The numbers of equalities and of all residuals, from one call of each constraint."""
        parts, equalities = stack_residuals(self.limits, self.layout.unflatten(x), self.args, np)
        return equalities, sum(part.size for part in parts)

    @contextmanager
    def pool(self) -> Iterator[Mapper]:
        workers = self.box.workers
        if workers is None or workers == 1:
            yield map
        elif isinstance(workers, int):
            threads = ThreadPoolExecutor(os.cpu_count() if workers == -1 else workers)
            try:
                yield threads.map
            finally:
                threads.shutdown(wait=False, cancel_futures=True)
        else:
            yield getattr(workers, "map", workers)

    def values(self, points: np.ndarray, mapper: Mapper) -> np.ndarray:
        if self.box.vectorized:
            values = np.asarray(self.box.fun(self.layout.unflatten(points.copy()), *self.args))
            if values.shape not in ((len(points),), (len(points), 1)):
                raise ValueError(
                    f"a vectorized objective must return one value a row: it got {len(points)} "
                    f"rows and returned shape {values.shape}"
                )
            return self.sign * values.reshape(-1).astype(float)
        return self.sign * np.array([_number(v) for v in self._map(self.box.fun, points, mapper)])

    def gradients(self, points: np.ndarray, mapper: Mapper) -> np.ndarray:
        jac, name = self.box.jac, "the result of jac"
        assert jac is not None
        if self.box.vectorized:
            answer = jac(self.layout.unflatten(points.copy()), *self.args)
            return self.sign * self.layout.flatten(name, answer, (len(points),))
        rows = [self.layout.flatten(name, g) for g in self._map(jac, points, mapper)]
        return self.sign * np.array(rows)

    def residuals(self, points: np.ndarray) -> np.ndarray:
        residuals = np.zeros((len(points), self.constraints))
        for row, x in zip(residuals, points.copy(), strict=True) if self.constraints else ():
            parts, _ = stack_residuals(self.limits, self.layout.unflatten(x), self.args, np)
            row[:] = np.concatenate(parts)
        return residuals

    def _map(self, fun: Callable[..., Any], points: np.ndarray, mapper: Mapper) -> Any:
        # Copies, because users' functions keep and change their arguments.
        return mapper(
            partial(_call, fun, self.args), [self.layout.unflatten(x) for x in points.copy()]
        )


def _number(value: Any) -> float:
    if isinstance(value, float):
        return value
    check_scalar(value)
    return float(np.asarray(value).reshape(()))
