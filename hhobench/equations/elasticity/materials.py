"""The Lamé parameters of each cell, from whichever constants the user gave."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hhobench.equations.interface import Values
from hhobench.errors import InputError, NotApplicable, about_parameter
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.messages import point_text
from hhobench.problem.cell_values import cell_scalar, read_cell_scalar
from hhobench.problem.expressions.graph import Node
from hhobench.runtime.arrays import Floats


class _Constant(NamedTuple):
    default: float | None
    allows: Callable[[Any], Any]
    rule: str


def _is_positive(value: Any) -> Any:
    return (value > 1e-150) & (value < 1e150)


_POSITIVE = "positive, and between 1e-150 and 1e150"
_CONSTANTS = {
    "young": _Constant(1.0, _is_positive, _POSITIVE),
    "poisson": _Constant(0.3, lambda value: (value > -1) & (value <= 0.5), "above -1 and at most 0.5"),
    "lame_mu": _Constant(None, _is_positive, _POSITIVE),
    "lame_lambda": _Constant(None, np.isfinite, "finite"),
    "viscosity": _Constant(1.0, _is_positive, _POSITIVE),
    "density": _Constant(1.0, lambda value: (value >= 0) & (value < 1e150), "from 0 to 1e150"),
}


def check_material(values: Values, dimension: int | None) -> None:
    """Every check that needs no mesh."""
    given = [name for name in _CONSTANTS if values.get(name) is not None]
    lame = [name for name in given if name.startswith("lame_")]
    if lame and len(lame) < len(given):
        raise NotApplicable(
            f"{given[0]} and {lame[0]} are both given. A material has young and poisson, or lame_mu and lame_lambda.",
            lame[0],
        )
    if len(lame) == 1:
        raise InputError(f"{lame[0]} is given alone. Give both lame_mu and lame_lambda.", lame[0])
    if values.get("plane") and dimension == 3:
        raise NotApplicable(f"plane {values['plane']!r} is a model for 2D, and the mesh is 3D.", "plane")
    for name in given:
        with about_parameter(name):
            for entry in read_cell_scalar(values[name], name, dimension):
                node, constant = entry.value, _CONSTANTS[name]
                if isinstance(node, Node) and node.is_number and not constant.allows(node.value):
                    raise InputError(f"{entry.name} must be {constant.rule}, not {node.value:.12g}.")


def _refuse(level: Level, wrong: Any, name: str, rule: str, values: Floats) -> None:
    for cell in np.flatnonzero(wrong)[:1]:
        raise InputError(
            f"{name} must be {rule}, and is {values[cell]:.12g} in cell {level.mesh_cells[cell]}, "
            f"at {point_text(level.centres[cell, : level.dimension])}.",
            name,
        )


def _by_cell(mesh: Mesh, level: Level, values: Values, name: str) -> Floats:
    constant, centres = _CONSTANTS[name], np.empty((level.n_cells, 3))
    if values.get(name) is None:
        return np.full(level.n_cells, constant.default, np.float64)
    centres[level.mesh_cells] = level.centres
    with about_parameter(name):
        found = cell_scalar(mesh, values[name], name, centres)[level.mesh_cells]
    _refuse(level, ~constant.allows(found), name, constant.rule, found)
    return found


def viscosities(mesh: Mesh, level: Level, values: Values) -> Floats:
    return _by_cell(mesh, level, values, "viscosity")


def densities(mesh: Mesh, level: Level, values: Values) -> Floats:
    return _by_cell(mesh, level, values, "density")


def lame_parameters(mesh: Mesh, level: Level, values: Values) -> tuple[Floats, Floats]:
    """μ and λ in the level's order. λ is infinite at a Poisson ratio of 0.5, unless in plane stress."""
    if values.get("lame_mu") is not None:
        mu, lame = (_by_cell(mesh, level, values, name) for name in ("lame_mu", "lame_lambda"))
        _refuse(level, 3 * lame <= -2 * mu, "lame_lambda", "above -2/3 of lame_mu", lame)
        return mu, 2 * mu * (lame / (lame + 2 * mu)) if values.get("plane") == "stress" else lame
    young, poisson = (_by_cell(mesh, level, values, name) for name in ("young", "poisson"))
    mu = young / (2 + 2 * poisson)
    with np.errstate(divide="ignore"):
        return mu, 2 * mu * poisson / (1 - (1 if values.get("plane") == "stress" else 2) * poisson)
