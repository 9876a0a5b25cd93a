"""Every method by its public name, and the way from a user's choice to a plan that can run."""

import dataclasses
from typing import Any

from .._problem.checks import unknown
from .._problem.problem import Task
from .._problem.spaces import kind_of
from . import discrete, local, population, portfolio, swarm, trajectory, vns
from .base import Strategy
from .differences import Differenced
from .local.sqp import SQP
from .plan import Chain, Plan, as_plan
from .settings import Settings

KINDS = ("box", "permutation", "bits", "choices")
_CONTINUOUS: dict[str, type[Strategy]] = {
    name: cls
    for family in (portfolio, vns, local, trajectory, population, swarm)
    for name, cls in family.METHODS.items()
}
# One name may have two classes: "ga" on a box and "ga" on tours share an idea, not their code.
_DISCRETE: dict[str, type[Strategy]] = discrete.METHODS
_POLISH_SHARE = 0.1


def method_names(space: Any = None) -> list[str]:
    """The names that `method` accepts: all, or those that suit `space` (any form of `bounds`)."""
    if space is None:
        return list(_CONTINUOUS | _DISCRETE)
    if isinstance(space, str) and space not in KINDS:
        raise ValueError(unknown("space", space, KINDS))
    kind = space if isinstance(space, str) else kind_of(space)
    return [name for name, cls in _table(kind).items() if kind in cls.spaces]


def _table(kind: str) -> dict[str, type[Strategy]]:
    return _CONTINUOUS if kind == "box" else _DISCRETE


def by_name(name: str) -> Strategy:
    cls = _CONTINUOUS.get(name) or _DISCRETE.get(name)
    if cls is None:
        raise ValueError(unknown("method", name, method_names()))
    return cls()


def name_of(strategy: Settings) -> str:
    names = {cls: name for table in (_CONTINUOUS, _DISCRETE) for name, cls in table.items()}
    return names.get(type(strategy), type(strategy).__name__)  # type: ignore[arg-type]


def describe(value: Any) -> str:
    """A method's name with the settings that differ from its defaults, for tables and files."""
    if isinstance(value, Chain):
        shares = "" if len(set(value.shares)) == 1 else f", shares={value.shares}"
        return f"chain({', '.join(map(describe, value.methods))}{shares})"
    if isinstance(value, tuple):
        return f"({', '.join(map(describe, value))})"
    if not isinstance(value, Settings):
        return getattr(value, "__qualname__", str(value))
    changed = ", ".join(f"{name}={describe(v)}" for name, v in _changed(value).items())
    return name_of(value) + (f"({changed})" if changed else "")


def _changed(settings: Any) -> dict[str, Any]:
    values = ((field, getattr(settings, field.name)) for field in dataclasses.fields(settings))
    return {field.name: value for field, value in values if value != field.default}


def resolve(method: Any, kind: str) -> Strategy:
    """The method that a name or an object stands for on this kind of space."""
    if isinstance(method, type) and issubclass(method, Strategy):
        method = method()
    if isinstance(method, str) and method in method_names(kind):
        return _table(kind)[method]()
    strategy = by_name(method) if isinstance(method, str) else method
    if not isinstance(strategy, Strategy):
        raise TypeError(f"method must be a name or an object such as jm.VNS(), not {method!r}")
    if isinstance(strategy, Chain):
        return strategy.replace(methods=tuple(resolve(link, kind) for link in strategy.methods))
    if kind in strategy.spaces:
        return strategy
    name = name_of(strategy)
    if name not in method_names(kind):
        raise ValueError(
            f"method {name!r} does not suit a {kind} space; "
            f"those that do are {', '.join(map(repr, method_names(kind)))}"
        )
    return _counterpart(strategy, _table(kind)[name], kind)


def _counterpart(strategy: Any, cls: Any, kind: str) -> Strategy:
    """The same method for another kind of space, with the settings that the user changed."""
    changed, offered = _changed(strategy), [field.name for field in dataclasses.fields(cls)]
    # A value may have been asked for although it is a default here, and not be the default there.
    changed |= {k: v for k, v in vars(strategy).items() if k in offered and v is not None}
    for name, value in changed.items():
        if name not in offered:
            raise ValueError(
                f"{type(strategy).__name__}'s {name} has no meaning on a {kind} space, where the "
                f"settings are {', '.join(offered)}"
            )
        if isinstance(value, Strategy):
            changed[name] = resolve(value, kind)
    return cls(**changed)


def make_plan(strategy: Strategy, task: Task) -> Plan:
    """The stages that will run: fitted to the task, and given the gradients that they need."""
    plan = as_plan(strategy.prepare(task))
    if task.gradient == "none" and not task.constraints and needs_gradients(plan):
        raise ValueError(
            f"method {name_of(strategy)!r} needs gradients, but gradient='none'; pass "
            "gradient='central', or choose a method such as 'nelder-mead' or 'cma-es'"
        )
    if task.constraints and task.kind == "box" and not plan.stages[0].solves_constraints:
        # Ranking by violation finds the right region, but not the last digits.
        plan = Chain(plan, SQP(), shares=(1 - _POLISH_SHARE, _POLISH_SHARE)).prepare(task)
    if task.gradient == "exact":
        return plan
    return plan.map_stages(lambda m: Differenced(method=m) if m.needs_gradients else m)


def needs_gradients(plan: Plan) -> bool:
    return any(stage.needs_gradients for stage in plan.stages)
