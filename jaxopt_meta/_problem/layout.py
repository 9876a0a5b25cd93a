"""The way between the user's pytree of variables and the flat vector that methods search."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def _is_array_like(node: Any) -> bool:
    """Plain lists of numbers are arrays here, not pytrees of scalars."""
    if type(node) in (list, tuple):
        return all(
            item is None
            or (_is_array_like(item) if type(item) in (list, tuple) else _is_number(item))
            for item in node
        )
    return node is None


def _is_number(item: Any) -> bool:
    return isinstance(item, int | float | np.number | np.bool_) or getattr(item, "shape", 0) == ()


def array_module(*trees: Any) -> Any:
    """NumPy, unless something is being traced: NumPy compiles nothing."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))
    return jnp if traced else np


def as_array(leaf: Any, missing: float = np.nan) -> Any:
    """A leaf as an array, with `missing` in place of each `None`."""
    filled = jax.tree.map(lambda v: missing if v is None else v, leaf, is_leaf=lambda v: v is None)
    return array_module(filled).asarray(filled)


def split_tree(tree: Any, missing: float = np.nan) -> tuple[list[Any], Any]:
    leaves, structure = jax.tree.flatten(tree, is_leaf=_is_array_like)
    return [as_array(leaf, missing) for leaf in leaves], structure


@dataclass(frozen=True)
class Layout:
    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def vector(cls, size: int) -> "Layout":
        return cls(jax.tree.structure(0), ((size,),))

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    def unflatten(self, flat: Any) -> Any:
        """The user's structure; any leading axes of `flat` lead every leaf."""
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            part = flat if len(self.shapes) == 1 else flat[..., start:stop]
            leaves.append(part.reshape(flat.shape[:-1] + shape))
            start = stop
        return self.structure.unflatten(leaves)

    def leaves(self, name: str, tree: Any, missing: float = np.nan) -> list[Any]:
        try:
            return [as_array(leaf, missing) for leaf in self.structure.flatten_up_to(tree)]
        except (ValueError, TypeError) as error:
            raise ValueError(f"{name} does not have the structure of the bounds: {error}") from None

    def flatten(self, name: str, tree: Any, lead: tuple[int, ...] = ()) -> Any:
        """The flat form of a tree whose leaves all start with the axes `lead`."""
        leaves = self.leaves(name, tree)
        for leaf, shape, path in zip(leaves, self.shapes, self._paths(), strict=True):
            if leaf.shape != lead + shape:
                raise ValueError(
                    f"{name}{path} has shape {leaf.shape}, but the bounds call for {lead + shape}"
                )
        flat = [leaf.reshape((*lead, -1)) for leaf in leaves]
        return array_module(flat).concatenate(flat, axis=-1)

    def spread(self, name: str, tree: Any, missing: float = np.nan) -> Any:
        """As `flatten`, but a single number stands for a whole leaf, or for the whole tree."""
        whole = tree is None or _is_number(tree)
        leaves = self.leaves(
            name, self.structure.unflatten([tree] * len(self.shapes)) if whole else tree, missing
        )
        xp = array_module(leaves)
        flat = []
        for leaf, shape, path in zip(leaves, self.shapes, self._paths(), strict=True):
            try:
                flat.append(xp.broadcast_to(leaf, shape).reshape(-1))
            except ValueError:
                raise ValueError(f"{name}{path} has shape {leaf.shape}, not {shape}") from None
        return xp.concatenate(flat)

    def variable_name(self, index: int) -> str:
        for shape, path in zip(self.shapes, self._paths(), strict=True):
            if index < math.prod(shape):
                position = ", ".join(str(i) for i in np.unravel_index(index, shape))
                return f"x{path}[{position}]" if shape else f"x{path}"
            index -= math.prod(shape)
        raise IndexError(index)

    def _paths(self) -> list[str]:
        numbered = self.structure.unflatten(range(len(self.shapes)))
        return [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(numbered)]
