"""The preset's choices for transport."""

from dataclasses import replace
from typing import Any

from hhobench.equations.diffusion.preset import DiffusionPreset
from hhobench.errors import NotApplicable
from hhobench.geometry.level import Level
from hhobench.multigrid.outline import Outline
from hhobench.multigrid.settings import Settings, asks_for_agglomerates
from hhobench.multigrid.survey import Survey
from hhobench.parameters import Case

_HIGHEST_COARSE_DEGREE = 2


class TransportPreset(DiffusionPreset):
    """Aggregates and the incomplete LU factors. A case that asks for agglomerates is treated as any other form."""

    def agglomeration(self, case: Case) -> str:
        return super().agglomeration(case) if asks_for_agglomerates(case) else "algebraic"

    def needs_agglomerates(self, case: Case) -> bool:
        return asks_for_agglomerates(case)

    def takes_agglomerates(self, survey: Survey) -> bool:
        return False

    def completed(self, case: Case, survey: Survey) -> Case:
        if asks_for_agglomerates(case):
            return super().completed(case, survey)
        values: dict[str, Any] = {
            "coarse_space": "aggregate",
            "coarse_degree": min(case.degree, _HIGHEST_COARSE_DEGREE),
            "smoother": "incomplete-lu",
            "relaxation": "multiplicative",
            "damping": 1.0,
            "krylov": "fgmres",
        }
        return replace(case, **{name: value for name, value in values.items() if getattr(case, name) is None})

    def multigrid_seconds(self, level: Level, survey: Survey) -> tuple[float, float] | None:
        return (2.8e-6, 140e-9) if survey.is_hard else None

    def check(self, case: Case, settings: Settings, outline: Outline) -> None:
        if (
            settings.coarse_operator == "rediscretised"
            and not settings.algebraic
            and case.solver == "multigrid"
        ):
            raise NotApplicable(
                "With a velocity, agglomerated levels need coarse_operator 'galerkin'.", "coarse_operator"
            )
