"""The numbers that a case asks of its solution: values at points, and the means and extremes of its fields."""

import numbers
import re
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hhobench.discretisation.cell_rule import Batch, for_each_batch
from hhobench.equations.extremes import Function, greatest_value
from hhobench.errors import InputError, NotApplicable, about_parameter, suggest
from hhobench.geometry.level import Level
from hhobench.geometry.locate import locate_in_any_order, locate_points
from hhobench.geometry.quadrature import short_simplex_rule
from hhobench.mesh.messages import point_text
from hhobench.problem.expressions.parser import quoted
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import anywhere, from_all, greatest, total

_WORDS = ("mean", "min", "max")
_AXES = "xyz"


Ranks = Mapping[str, int]  # how many indices each of a solution's fields has


class Statistic(NamedTuple):
    word: str
    field: str  # a field or a component of one, or empty for the solution itself


def field_components(ranks: Ranks, dimension: int) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Each name such as ``flux`` or ``flux_x``, with its field and the index into it."""
    names: dict[str, tuple[str, tuple[int, ...]]] = {name: (name, ()) for name in ranks}
    for name, rank in ranks.items():
        for index in product(range(dimension), repeat=rank) if rank else ():
            names[f"{name}_{''.join(_AXES[at] for at in index)}"] = name, index
    return names


def _find_field(name: str, field: str, ranks: Ranks, dimension: int | None) -> tuple[str, tuple[int, ...]]:
    known = field_components(ranks, dimension or 3)
    if field not in known:
        raise NotApplicable(
            f"quantities: {name}: the solution has no field {field!r}. {suggest(field, known)}", "quantities"
        )
    if ranks.get(field) == 2:
        raise InputError(
            f"quantities: {name}: {field} is a tensor. Name a component, as {field}_xx.", "quantities"
        )
    return known[field]


def _is_coordinate(raw: Any) -> bool:
    return isinstance(raw, numbers.Real) and not isinstance(raw, bool) and abs(raw) < 1e300  # type: ignore[operator]


def _read_quantity(raw: Any, name: str, dimension: int | None, ranks: Ranks | None) -> Statistic | Floats:
    if isinstance(raw, str):
        word, _, field = " ".join(raw.lower().split()).partition(" ")
        if word not in _WORDS:
            raise InputError(
                f"quantities: {name} must be a point such as [0.5, 0.5], or a word, and {quoted(raw)} is unknown. "
                + suggest(word, _WORDS)
            )
        if field and ranks:
            _find_field(name, field, ranks, dimension)
        return Statistic(word, field)
    point = raw.tolist() if isinstance(raw, np.ndarray) else raw
    if not (isinstance(point, list | tuple) and len(point) in (2, 3) and all(map(_is_coordinate, point))):
        raise InputError(
            f"quantities: {name} must be a point such as [0.5, 0.5], or mean, min or max, not {quoted(raw)}."
        )
    if dimension and len(point) != dimension:
        raise NotApplicable(f"quantities: {name} has {len(point)} coordinates, and the mesh is {dimension}D.")
    return np.array(point, np.float64)


def read_quantities(
    raw: Any, dimension: int | None, ranks: Ranks | None = None
) -> dict[str, Statistic | Floats]:
    """Each quantity's statistic or point. This makes every check that needs no mesh."""
    if raw is None:
        return {}
    with about_parameter("quantities"):
        if not isinstance(raw, Mapping):
            raise InputError(
                f'quantities must be a table such as {{tip = [0.5, 0.5], hottest = "max"}}, not {quoted(raw)}.'
            )
        for name in raw:
            if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w*", name):
                raise InputError(
                    f"quantities: {quoted(name)} is not a name. Use letters, digits and _, and start with a letter."
                )
        return {str(name): _read_quantity(value, name, dimension, ranks) for name, value in raw.items()}


def _cell_of(level: Level, name: str, point: Floats) -> int:
    """-1 if the point is on another rank."""
    cell = locate_in_any_order(level, point)
    if not anywhere(cell >= 0):
        raise InputError(f"quantities: {name}, at {point_text(point)}, is outside the mesh.", "quantities")
    return int(level.mesh_cells[cell]) if cell >= 0 else -1


def check_points(level: Level, raw: Any) -> None:
    """Refuse a point outside the mesh, before the solve is paid for."""
    for name, asked in read_quantities(raw, level.dimension).items():
        if not isinstance(asked, Statistic):
            _cell_of(level, name, asked)


def notes_on_poles(level: Level, raw: Any, poles: Floats) -> tuple[str, ...]:
    """A note on the quantities that may not converge, because of the point sources at these (sources, d) places."""

    def is_near(point: Floats) -> bool:
        reach = np.append(level.diameters, 0.0)[locate_points(level, point[None])[0]]
        return anywhere(np.linalg.norm(poles - point, axis=1) < reach)

    asked = read_quantities(raw, level.dimension).items() if len(poles) else ()
    names = [
        name
        for name, each in asked
        if (each.word != "mean" if isinstance(each, Statistic) else is_near(each))
    ]
    if not names:
        return ()
    return (
        f"The exact solution is infinite at a point source, so these quantities may not converge: {', '.join(names)}.",
    )


def integrate(level: Level, degree: int, solution: Function) -> Floats:
    """The integral over the mesh, by a rule that is exact to this ``degree``."""
    # This also makes the solution recover its polynomials once, before the threads ask for them.
    shape = solution(level.centres[:1, : level.dimension], level.mesh_cells[:1]).shape[1:]
    integrals = np.empty((level.n_cells, *shape))

    def add(batch: Batch) -> None:
        values = solution(batch.points(level.dimension).T, batch.mesh_cells)
        sums = np.add.reduceat((values.T * batch.weights).T, batch.offsets[:-1])
        integrals[batch.first : batch.first + len(sums)] = sums

    for_each_batch(level, short_simplex_rule(level.dimension, degree), add)
    return total(integrals.sum(axis=0))


def _extreme(level: Level, solution: Function, sign: float) -> float:
    def signed(points: Floats, cells: Any) -> Floats:
        values = solution(points, cells)
        return sign * (values if values.ndim == 1 else np.hypot.reduce(values, axis=1))

    return sign * greatest(greatest_value(level, signed))


def _field_function(level: Level, solution: Any, name: str, asked: str) -> tuple[str, Function]:
    """The field that is asked for, and it or its component as a function."""
    sample = solution.fields(level.centres[:1, : level.dimension], level.mesh_cells[:1])
    ranks = {field: values.ndim - 1 for field, values in sample.items()}
    field, index = _find_field(name, asked, ranks, level.dimension)
    return field, lambda points, cells: solution.fields(points, cells)[field][:, *index]


def of_fields(raw: Any) -> dict[str, str]:
    """Those of the quantities that name a field, each with that name."""
    asked = read_quantities(raw, None)
    return {name: each.field for name, each in asked.items() if isinstance(each, Statistic) and each.field}


def field_sizes(level: Level, solution: Any, raw: Any, measured: Mapping[str, float]) -> dict[str, float]:
    """For each ``measured`` quantity of a field, the size of that field. Beside it, a far smaller value is zero."""
    sizes: dict[str, float] = {}
    for name, asked in of_fields(raw).items():
        size = solution._size_of(_field_function(level, solution, name, asked)[0])
        sizes |= {name: size} if name in measured else {f"{name}_{axis}": size for axis in _AXES}
    return sizes


def measure_quantities(level: Level, degree: int, solution: Function, raw: Any) -> dict[str, float]:
    """``solution`` is a scalar or a vector, and a polynomial of this ``degree`` in each cell.

    A vector gives a value for each component, named with _x, _y or _z. Its min and max are those of its magnitude.
    """
    found: dict[str, float] = {}
    for name, asked in read_quantities(raw, level.dimension).items():
        value: Any
        if not isinstance(asked, Statistic):
            cell = _cell_of(level, name, asked)
            values = from_all(solution(asked[None], np.array([cell]))[0] if cell >= 0 else None)
            value = next(each for each in values if each is not None)
        else:
            function = _field_function(level, solution, name, asked.field)[1] if asked.field else solution
            if asked.word == "mean":  # A field need not be a polynomial.
                value = integrate(level, 2 * degree + 2 if asked.field else degree, function) / total(
                    level.volumes.sum()
                )
            else:
                value = _extreme(level, function, 1.0 if asked.word == "max" else -1.0)
        names = [f"{name}_{axis}" for axis in _AXES] if np.ndim(value) else [name]
        for each, number in zip(names, np.ravel(value).tolist(), strict=False):
            if each in found:
                raise InputError(f"quantities: two of them would be named {each}. Rename one.", "quantities")
            found[each] = number
    return found
