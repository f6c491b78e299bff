"""Diffusion's parameters, and its row in the table of equations. This imports nothing heavy."""

# ruff: noqa: RUF009 (`parameter` returns a field)

from dataclasses import dataclass
from typing import Any

from hhobench.problem.parameter import EquationKind, parameter


@dataclass(frozen=True)
class DiffusionParameters:
    diffusion: Any = parameter("K, a scalar or a symmetric tensor", of_problem=True)
    reaction: Any = parameter("c in -div(K grad u) + c u = f", of_problem=True)
    velocity: Any = parameter("b in div(b u - K grad u) + c u = f, a vector", of_problem=True, vector=True)
    robin: Any = parameter(
        "a table of places where K grad u . n = coefficient (ambient - u)", of_problem=True
    )
    coefficients: str | None = parameter(
        "whether K and c are constant in each cell", "cell", "pointwise", of_problem=True
    )


def _equation() -> Any:
    from hhobench.equations.diffusion.equation import Diffusion

    return Diffusion


def _compile_ahead(mesh: Any, degree: int) -> None:
    from hhobench.equations.diffusion.first_run import compile_cell_kernels

    compile_cell_kernels(mesh, degree)


DIFFUSION = EquationKind(
    load=_equation,
    preset=lambda: _equation().preset,
    parameters=DiffusionParameters,
    components=1,
    only={"formulation": ()},
    never={"coarse_space": "rigid"},
    samples=lambda _dimension: {"solution": "sin(x)*cos(y)"},
    compile_ahead=_compile_ahead,
)
