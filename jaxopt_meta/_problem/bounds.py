"""Reads `bounds`, `x0` and `integrality`, and refuses what cannot be searched."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .domain import Lattice, Region, point_dtype
from .layout import Layout, array_module, as_array, split_tree
from .spaces import Bits, Box, Choices, Permutation, kind_of


@dataclass(frozen=True)
class Variables:
    space: Any  # a Region or a Lattice
    layout: Layout
    starts: Any  # flat: one row for all runs, one row a run, or None

    @property
    def single_point(self) -> bool:
        if self.space.kind == "box":
            least, most = self.space.least, self.space.most
            return array_module(least, most) is np and bool(np.all(least == most))
        return bool(np.all(self.space.sizes == 1))


def read_variables(bounds: Any, x0: Any, integrality: Any, runs: int, dtype: Any) -> Variables:
    """Traced limits and starts are taken on trust; all others are checked."""
    if isinstance(bounds, Permutation | Bits | Choices):
        if integrality is not None:
            raise ValueError("integrality applies to a box; a discrete space is whole already")
        return _read_discrete(bounds, x0, runs, dtype)
    box = _as_box(bounds)
    layout = _layout_of(box, x0)
    if layout.size == 0:
        raise ValueError("the bounds hold no variable")
    least = _numbers("the lower bound", layout.spread("the lower bound", box.lower, -np.inf))
    most = _numbers("the upper bound", layout.spread("the upper bound", box.upper, np.inf))
    starts = _read_starts(layout, x0, runs)
    integral = _read_integrality(layout, integrality)
    if array_module(least, most) is np:
        _check_limits(layout, least, most, starts, dtype)
        if integral is not None:
            least, most = _whole_limits(layout, least, most, integral)
        least, most = _rounded_inward(least, most, dtype)
    space = Region.between(least.astype(dtype), most.astype(dtype), integral)
    return Variables(space, layout, None if starts is None else starts.astype(dtype))


def _as_box(bounds: Any) -> Box:
    if isinstance(bounds, Box):
        return bounds
    if bounds is None:
        return Box(None, None)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        return Box(bounds.lb, bounds.ub)
    if getattr(bounds, "ndim", 0) == 2 and bounds.shape[1] == 2:
        return Box(bounds[:, 0], bounds[:, 1])
    try:
        pairs = [(low, high) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be one (low, high) pair a variable, such as [(0, 1), (-5, 5)], or a "
            f"jm.Box(lower, upper); got {bounds!r:.80}"
        ) from None
    return Box(as_array([p[0] for p in pairs], -np.inf), as_array([p[1] for p in pairs], np.inf))


def _layout_of(box: Box, x0: Any) -> Layout:
    """The structure of the limits, or that of `x0` where they are single numbers."""
    sides = [split_tree(side) for side in (box.lower, box.upper)]
    shaped = [(leaves, tree) for leaves, tree in sides if tree.num_nodes > 1 or leaves[0].ndim]
    if not shaped:
        if x0 is None:
            raise ValueError("bounds without a shape need x0, to tell how many variables there are")
        shaped = [split_tree(x0)]
    structure = shaped[0][1]
    if shaped[-1][1] != structure:
        raise ValueError(
            f"the lower and upper bounds differ in structure: {shaped[0][1]} and {shaped[-1][1]}"
        )
    pairs = list(zip(shaped[0][0], shaped[-1][0], strict=True))
    try:
        return Layout(structure, tuple(np.broadcast_shapes(a.shape, b.shape) for a, b in pairs))
    except ValueError:
        shapes = [(a.shape, b.shape) for a, b in pairs]
        raise ValueError(f"the lower and upper bounds differ in shape: {shapes}") from None


def _numbers(name: str, array: Any) -> Any:
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype.name}")
    return array.astype(np.float64) if array_module(array) is np else array


def _read_starts(layout: Layout, x0: Any, runs: int) -> Any:
    if x0 is None:
        return None
    one_a_run = layout.leaves("x0", x0)[0].ndim == len(layout.shapes[0]) + 1
    flat = layout.flatten("x0", x0, (runs,) if one_a_run else ())
    return _numbers("x0", flat).reshape(-1, layout.size)


def _read_integrality(layout: Layout, integrality: Any) -> np.ndarray | None:
    if integrality is None:
        return None
    integral = _numbers("integrality", layout.spread("integrality", integrality)) != 0
    return integral if integral.any() else None


def _refuse(layout: Layout, wrong: np.ndarray, describe: Callable[[Any], str]) -> None:
    """Raises for the first true entry of `wrong`, whose last axis runs over the variables."""
    if wrong.any():
        at = tuple(np.argwhere(wrong)[0])
        raise ValueError(f"variable {layout.variable_name(at[-1])} {describe(at)}")


def _check_limits(layout: Layout, least: Any, most: Any, starts: Any, dtype: Any) -> None:
    _refuse(layout, np.isnan(least) | np.isnan(most), lambda _: "has a NaN bound")
    _refuse(
        layout,
        (least > most) | (least == np.inf) | (most == -np.inf),
        lambda i: f"has its lower bound {least[i]} above its upper bound {most[i]}",
    )
    size = np.maximum(np.abs(least), np.abs(most))
    _refuse(
        layout,
        (np.abs([least, most]) > np.finfo(dtype).max / 8) & np.isfinite([least, most]),
        lambda _: f"has a bound too large for dtype {np.dtype(dtype)}; None means no bound",
    )
    if starts is None:
        _refuse(layout, np.isinf(size), lambda _: "has an infinite bound, so x0 is needed")
    elif array_module(starts) is np:
        # A start on a bound may have been through float32 on its way here.
        with np.errstate(over="ignore"):
            x, low, high = (a.astype(np.float32) for a in (starts, least, most))
        rounded = (x == starts) & (x >= low) & (x <= high)
        inside = ((starts >= least) & (starts <= most)) | rounded
        _refuse(
            layout,
            ~inside | ~np.isfinite(starts),
            lambda i: f"has x0 = {starts[i]}, outside its bounds [{least[i[1]]}, {most[i[1]]}]",
        )


def _whole_limits(layout: Layout, least: Any, most: Any, integral: Any) -> tuple[Any, Any]:
    low, high = np.where(integral, np.ceil(least), least), np.where(integral, np.floor(most), most)
    _refuse(layout, low > high, lambda i: f"has no integer between {least[i]} and {most[i]}")
    return low, high


def _rounded_inward(least: Any, most: Any, dtype: Any) -> tuple[Any, Any]:
    """Limits in `dtype` that lie within the user's, wherever there is room."""
    low, high = least.astype(dtype), most.astype(dtype)
    inner_low = np.where(low < least, np.nextafter(low, high), low)
    inner_high = np.where(high > most, np.nextafter(high, low), high)
    room = inner_low <= inner_high
    return np.where(room, inner_low, low), np.where(room, inner_high, high)


def _read_discrete(
    bounds: Permutation | Bits | Choices, x0: Any, runs: int, dtype: Any
) -> Variables:
    if isinstance(bounds, Choices):
        sizes = np.array(bounds.sizes, np.int32)
    else:
        sizes = np.full(bounds.n, 2 if isinstance(bounds, Bits) else bounds.n, np.int32)
    space, layout = Lattice(kind_of(bounds), dtype, sizes), Layout.vector(len(sizes))  # type: ignore[arg-type]
    starts = _read_starts(layout, x0, runs)
    if starts is None:
        return Variables(space, layout, None)
    if array_module(starts) is np:
        _refuse(
            layout,
            ~((starts >= 0) & (starts < sizes) & (starts == np.round(starts))),
            lambda i: f"has x0 = {starts[i]}, not a whole number from 0 to {sizes[i[1]] - 1}",
        )
        if space.kind == "permutation" and np.any(np.diff(np.sort(starts)) == 0):
            raise ValueError("x0 is not a permutation: it holds a number twice")
    return Variables(space, layout, starts.astype(point_dtype(space)))
