"""The outward normal, which only the expressions of boundary conditions may use."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from hhobench.problem.expressions.graph import variable
from hhobench.problem.expressions.names import BoundText, Names, names_of, words_in
from hhobench.runtime.arrays import Floats

NORMAL = tuple(variable(f"normal {axis}") for axis in "xyz")
NORMAL_NAMES = dict(zip(("nx", "ny", "nz"), NORMAL, strict=True))


@dataclass(frozen=True, eq=False)
class BoundaryNames(Names):
    """The user's names, and the normal's where they do not hide those."""

    words: tuple[str, ...] = ()  # that may stand for a whole component. Each is the variable "word NAME".


def normal_variables(normals: Floats) -> dict[str, Floats]:
    """The (d, N) normals, as a `Program` takes them."""
    return {node.value: row for node, row in zip(NORMAL, normals, strict=False)}


def on_boundary(raw: Any, words: tuple[str, ...] = ()) -> Any:
    """A parameter's value, in which all text may use the normal: in lists and in tables, keys included."""
    if getattr(raw, "is_Matrix", False) and not words_in(raw).isdisjoint(NORMAL_NAMES):
        raw = list(raw)
    if isinstance(raw, str) or (hasattr(raw, "free_symbols") and not words_in(raw).isdisjoint(NORMAL_NAMES)):
        own: dict[str, Any] = {each.name: getattr(names_of(raw), each.name) for each in fields(Names)}
        return BoundText(str(raw), BoundaryNames(**own, words=words))
    if isinstance(raw, Mapping):
        return {on_boundary(key): on_boundary(value, words) for key, value in raw.items()}
    if isinstance(raw, list | tuple):
        return (list if isinstance(raw, list) else tuple)(on_boundary(each, words) for each in raw)
    return raw
