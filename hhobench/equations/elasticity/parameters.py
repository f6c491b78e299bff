"""The parameters of elasticity and Stokes flow, and their rows in the table. This imports nothing heavy."""

# ruff: noqa: RUF009 (`parameter` returns a field)

from dataclasses import dataclass
from typing import Any

from hhobench.problem.parameter import EquationKind, parameter

_FLOW = {2: "[sin(y), sin(x)]", 3: "[sin(y), sin(z), sin(x)]"}
_ONLY: dict[str, tuple[Any, ...]] = {
    "method": ("hho",),
    "preset": ("fast",),
    "face_space": ("vector",),
    "coarse_space": ("rigid", "vertex"),
    "coarse_degree": (0,),
    "degree_coarsening": ("none",),
    "prolongation": ("cell", "algebraic"),
    "diagnostics": (False,),
}


@dataclass(frozen=True)
class VectorParameters:
    young: Any = parameter("elasticity's Young modulus", of_problem=True)
    poisson: Any = parameter("elasticity's Poisson ratio", of_problem=True)
    lame_mu: Any = parameter("elasticity's shear modulus", of_problem=True)
    lame_lambda: Any = parameter("elasticity's first Lame parameter", of_problem=True)
    plane: str | None = parameter("elasticity's model in 2D", "strain", "stress", of_problem=True)
    thermal_strain: Any = parameter("how far the free material stretches in each direction", of_problem=True)
    viscosity: Any = parameter("the dynamic viscosity in Stokes flow", of_problem=True)
    pressure: Any = parameter("the exact pressure that goes with solution in Stokes flow", of_problem=True)
    load: str | None = parameter(
        "how a vector equation's source is tested", "pressure-robust", "cell", of_problem=True
    )
    formulation: str | None = parameter(
        "which pressures are unknowns of a vector equation's system", "displacement", "mixed", "mean-pressure"
    )


def _elasticity() -> Any:
    from hhobench.equations.elasticity.equation import Elasticity

    return Elasticity


def _stokes() -> Any:
    from hhobench.equations.elasticity.equation import Stokes

    return Stokes


ELASTICITY = EquationKind(
    load=_elasticity,
    preset=lambda: _elasticity().preset,
    parameters=VectorParameters,
    components="vector",
    only=_ONLY,
    never={},
    samples=lambda dimension: {"solution": _FLOW[dimension], "young": 1, "poisson": 0.3},
)
STOKES = ELASTICITY._replace(
    load=_stokes,
    samples=lambda dimension: {"solution": _FLOW[dimension], "pressure": "x - y", "viscosity": 1},
)
