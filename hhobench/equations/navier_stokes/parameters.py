"""What Navier-Stokes flow adds to Stokes' parameters, and its row in the table. This imports nothing heavy."""

# ruff: noqa: RUF009 (`parameter` returns a field)

from dataclasses import dataclass
from typing import Any

from hhobench.equations.elasticity.parameters import STOKES
from hhobench.problem.parameter import parameter


@dataclass(frozen=True)
class InertiaParameters:
    density: Any = parameter("the density in Navier-Stokes flow", of_problem=True)


def _navier_stokes() -> Any:
    from hhobench.equations.navier_stokes.equation import NavierStokes

    return NavierStokes


NAVIER_STOKES = STOKES._replace(
    load=_navier_stokes,
    preset=lambda: _navier_stokes().preset,
    parameters=InertiaParameters,
    only={
        **STOKES.only,
        "formulation": ("mean-pressure",),
        "coarse_space": ("rigid",),
        "coarse_operator": ("rediscretised",),
        "prolongation": ("cell",),
    },
)
