"""Table 5 of Milosavljević's master's thesis on VNS for continuous problems (Belgrade, 2018).

Its counts are mean calls of the objective to reach the target, difference gradients included.
"""

from typing import NamedTuple

from jaxopt_meta import functions

MAX_EVALS = 400_000
SOURCES = ("VNS-1", "VNS-2", "Glob-VNS", "Gauss-VNS", "thesis")


class Row(NamedTuple):
    name: str
    dim: int
    box: tuple[float, float] | None  # The thesis's box, where it is not the usual one.
    k_max: int
    local: str  # In the thesis's abbreviation; see LOCAL_SEARCHES.
    shake: str  # X1 is the l-infinity shake, X2 the l2 and X3 the l1.
    counts: tuple[int | None, ...]  # In the order of SOURCES; None where none is published.

    @property
    def least_count(self) -> int:
        return min(count for count in self.counts if count is not None)

    def problem(self, instance: int = 0) -> tuple[functions.Problem, float]:
        """The problem, and the value at which the thesis counts it solved."""
        problem = functions.get(self.name, self.dim, instance, box=self.box)
        assert problem.minimum is not None
        return problem, problem.minimum + 1e-4 * abs(problem.minimum) + 1e-6


LOCAL_SEARCHES = {
    "NM": "nelder-mead",
    "RMNM": "restarted-nelder-mead",
    "SD": "steepest-descent",
    "FRWYL": "cg",
    "BFGS": "bfgs",
}

TABLE = (
    Row("branin", 2, None, 10, "NM", "X1", (153, 308, 131, 112, 78)),
    Row("easom", 2, (-10, 10), 10, "NM", "X1", (167, None, 163, 148, 135)),
    Row("goldstein-price", 2, None, 10, "NM", "X2", (None, 206, 260, 116, 184)),
    Row("bohachevsky1", 2, (-1, 1), 10, "RMNM", "X1", (246, None, 206, 199, 190)),
    Row("hump", 2, None, 10, "FRWYL", "X2", (335, None, 160, 80, 147)),
    Row("shubert", 2, None, 10, "RMNM", "X2", (366, None, 382, 591, 264)),
    Row("hartmann3", 3, None, 10, "RMNM", "X1", (249, 521, 246, 223, 324)),
    Row("hartmann6", 6, None, 10, "SD", "X2", (735, 1244, 397, 448, 561)),
    Row("colville", 4, None, 10, "BFGS", "X3", (854, None, 669, 497, 1119)),
    Row("shekel10", 4, None, 5, "BFGS", "X3", (590, 988, 599, 399, 857)),
    Row("griewank", 6, (-1, 1), 10, "RMNM", "X3", (807, None, 135, 126, 75)),
    Row("dixon", 10, None, 10, "BFGS", "X3", (2148, None, 1640, 1576, 1485)),
    Row("rosenbrock", 2, None, 10, "RMNM", "X1", (556, None, 158, 125, 235)),
    Row("rosenbrock", 5, None, 5, "BFGS", "X3", (1120, None, 1286, 1308, 1495)),
    Row("rosenbrock", 10, None, 10, "BFGS", "X3", (2653, None, 2357, 2561, 2581)),
    Row("zakharov", 5, None, 5, "BFGS", "X2", (837, None, 728, 461, 234)),
    Row("zakharov", 10, None, 10, "FRWYL", "X3", (1705, None, 1142, 1010, 1037)),
    Row("rastrigin", 10, None, 10, "SD", "X3", (None, None, 52471, 85589, 14083)),
    Row("rastrigin", 30, None, 10, "SD", "X1", (None, None, 366950, 599635, 52548)),
    Row("rastrigin", 50, None, 10, "SD", "X1", (None, None, 1334842, 1504701, 86863)),
)
