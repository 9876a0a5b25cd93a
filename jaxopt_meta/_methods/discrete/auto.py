"""The default method on discrete spaces."""

from typing import Any

from ..._problem.problem import Task
from ..base import Strategy
from ..plan import Chain
from .annealing import DiscreteAnnealing
from .iterated import DiscreteILS, DiscreteVNS
from .tabu import ReactiveTabu
from .walk import SPACES

# Several kicks at once free a small tour. On a large one a kick that fails hides one that gains.
_FEW_CITIES = 500


class DiscreteAuto(Strategy):
    """Iterated 3-opt on a tour. Elsewhere annealing, reactive tabu search and iterated local
    search in turn, each from the best point so far."""

    spaces = SPACES

    def prepare(self, task: Task) -> Any:
        if task.has_distances:
            return (DiscreteVNS() if task.dim <= _FEW_CITIES else DiscreteILS()).prepare(task)
        return Chain(DiscreteAnnealing(), ReactiveTabu(), DiscreteILS(), shares=(2, 2, 1)).prepare(
            task
        )
