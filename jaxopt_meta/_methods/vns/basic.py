"""Basic variable neighbourhood search."""

from typing import Any

from ..._problem.problem import Task
from ..settings import Count
from .acceptance import Acceptance, Better
from .adaptive import AdaptiveVNS
from .iterated import Iterated, default_local
from .ladder import Ladder
from .relinking import Relinked
from .schedules import Schedule
from .shakes import Shake


class VNS(Iterated):
    """Shakes the current point, searches locally, and moves if that is better; else widens.

    By default it learns which kinds of shake pay and how far to go. Given any of `shake`, `k_max`,
    `schedule` and `acceptance`, it climbs the ladder of neighbourhoods k = 1, ..., k_max of
    Mladenović and Hansen. The scheme of Milosavljević's thesis is
    `VNS(shake=NormShake(shell=True), k_max=10, prune=False, relink=False)`.

    Attributes:
        local: The local search, by name or configured. The default is BFGS, L-BFGS above 100
            variables, or Nelder-Mead where `gradient="none"`.
        shake: "linf", "l2", "l1" or "rotate" (the thesis's "x1", "x2", "x3" and "x123"), "box",
            "gaussian", or a `Shake`. On the ladder, the default is "l1".
        k_max: The number of neighbourhoods. On the ladder, the default is 10.
        schedule: The order of the neighbourhoods: a `StepSchedule`, or a `Schedule` of one's own.
        acceptance: "better", "always", "skewed", or an `Acceptance` of one's own.
        prune: Ends a local search early if it is falling back, or cannot catch up.
        relink: Tries the coordinates of a new local minimum one by one in the current point.
            Both are on by default, but only suit the acceptance rule "better".
    """

    shake: Shake | None = None
    k_max: Count | None = None
    schedule: Schedule | None = None
    acceptance: Acceptance | None = None
    prune: bool | None = None
    relink: bool | None = None

    def prepare(self, task: Task) -> Any:
        greedy = self.acceptance is None or isinstance(self.acceptance, Better)
        if not greedy and (self.prune or self.relink):
            raise ValueError(
                "prune and relink discard worse minima, so they need acceptance='better'"
            )
        prune, relink = (greedy and option is not False for option in (self.prune, self.relink))
        names = "shake", "k_max", "schedule", "acceptance"
        pieces = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        if pieces:
            return Ladder(local=self.local, prune=prune, relink=relink, **pieces).prepare(task)
        local = Relinked(local=self.local or default_local(task), prune=prune)
        return AdaptiveVNS(relink=relink).replace(local=local).prepare(task)
