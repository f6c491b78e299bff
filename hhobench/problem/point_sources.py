"""Reading the parameter ``point_sources``. Nothing here needs a mesh."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from hhobench.errors import InputError, about_parameter
from hhobench.problem.expressions.graph import COORDINATES, Node, in_order
from hhobench.problem.expressions.parser import quoted
from hhobench.problem.periodic import has_jumps
from hhobench.problem.values import read_scalar, read_vector
from hhobench.runtime.arrays import Floats, Indices

_EXAMPLE = "{well = {at = [0.5, 0.5], value = 1}}"


class PointSource(NamedTuple):
    name: str  # what messages call it
    at: tuple[Node, ...]
    value: tuple[Node, ...]

    @property
    def position(self) -> list[float]:
        if not all(node.is_number and math.isfinite(node.value) for node in self.at):
            raise InputError(f"{self.name}.at must be made of finite numbers and constants.")
        return [node.value for node in self.at]


class PointLoads(NamedTuple):
    """Point sources on a mesh. One that several cells touch has a share in each."""

    cells: Indices  # (shares,), of the level
    points: Floats  # (shares, d)
    values: Floats  # (shares, components)


def _read_source(raw: Any, name: str, dimension: int | None, components: int | str) -> PointSource:
    if not isinstance(raw, Mapping) or set(raw) != {"at", "value"}:
        raise InputError(f"{name} must have the keys at and value, and no other, as in {_EXAMPLE}.")
    if not (isinstance(raw["at"], list | tuple | str) or hasattr(raw["at"], "shape")):
        raise InputError(f"{name}.at must be a point, such as [0.5, 0.5], not {quoted(raw['at'])}.")
    at = read_vector(raw["at"], f"{name}.at", dimension)
    if not set(COORDINATES).isdisjoint(in_order(at)):
        raise InputError(f"{name}.at may use numbers and constants, but not the coordinates.")
    if components == 1:
        return PointSource(name, at, (read_scalar(raw["value"], f"{name}.value", dimension),))
    count = None if isinstance(components, str) else components
    return PointSource(name, at, read_vector(raw["value"], f"{name}.value", dimension, count))


def any_source(values: Mapping[str, Any]) -> Any:
    """One of the loads inside the mesh, or a periodic jump, or None. Any of them turns off the default solution."""
    given = (values.get(name) for name in ("source", "point_sources", "thermal_strain"))
    return next((raw for raw in given if raw is not None), has_jumps(values.get("periodic")) or None)


def read_point_sources(
    values: Mapping[str, Any], dimension: int | None, components: int | str
) -> list[PointSource]:
    """From a case's parameters. ``components`` is a number of scalars, or "vector"."""
    if (raw := values.get("point_sources")) is None:
        return []
    with about_parameter("point_sources"):
        if not isinstance(raw, Mapping) or set(raw) == {"at", "value"}:
            raise InputError(f"point_sources must be a table with a name for each, such as {_EXAMPLE}.")
        if values.get("solution") is not None:
            raise InputError(
                "point_sources cannot go with solution, which has no pole. Give the boundary values in dirichlet, "
                "and compare by quantities."
            )
        return [
            _read_source(each, f"point_sources[{quoted(name)}]", dimension, components)
            for name, each in raw.items()
        ]
