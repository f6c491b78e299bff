"""The preset's choices for elasticity and Stokes flow."""

import math
from typing import Any

from hhobench.errors import NotApplicable
from hhobench.multigrid.smoothers.table import smoother_kind
from hhobench.multigrid.survey import Survey
from hhobench.parameters import Case
from hhobench.solvers.outline import Outline

# Up to this λ / μ, a Poisson ratio of 0.45, the system without pressures is the faster one.
_MOST_LAME_RATIO = 9.5
_DEFINITE_ONLY = ("pyamg", "cholmod", "boomeramg", "gamg")


def _formulation(case: Case, survey: Survey) -> str:
    if case.formulation:
        return case.formulation
    needs_definite = case.solver in _DEFINITE_ONLY or (case.solver == "multigrid" and case.krylov == "cg")
    if survey.lame_ratio <= _MOST_LAME_RATIO or (needs_definite and math.isfinite(survey.lame_ratio)):
        return "displacement"
    # The pressures' higher modes help a smoother, and only add to the fill of a factorisation.
    return "mixed" if case.solver == "multigrid" else "mean-pressure"


def check_formulation(case: Case, formulation: str, survey: Survey) -> None:
    incompressible = math.isinf(survey.lame_ratio)
    if formulation == "displacement":
        if incompressible:
            raise NotApplicable(
                "formulation 'displacement' needs a compressible material. Use 'mixed'.", "formulation"
            )
        return
    cause = "an incompressible material" if incompressible else f"formulation {formulation!r}"
    for name, needs_definite in (
        ("solver", case.solver in _DEFINITE_ONLY),
        ("krylov", case.solver == "multigrid" and case.krylov == "cg"),
    ):
        if needs_definite:
            raise NotApplicable(
                f"{name} {getattr(case, name)!r} needs a definite system, and {cause} gives a saddle point.", name
            )


def vector_values(case: Case, outline: Outline, survey: Survey) -> dict[str, Any]:
    formulation, additive = _formulation(case, survey), case.relaxation == "additive"
    smoother = case.smoother or ("incomplete-cholesky" if case.drop_tolerance else "face" if additive else "auto")
    factor = smoother == "incomplete-cholesky"
    return {
        "formulation": formulation,
        "stabilisation": "diameter",
        "face_space": "vector",
        "tau": None,
        "levels": "auto",
        "coarse_space": "rigid",
        "coarse_degree": 0,
        "prolongation": "cell",
        "smoother": smoother,
        "drop_tolerance": 0.1 if factor else None,
        "relaxation": "multiplicative",
        "smoothing_steps": 3 if smoother in ("auto", "face") else 1,
        "damping": "auto" if additive else 1.3 if smoother == "auto" else 1.0,
        "cycle": "v",
        "vertex_cycles": None,
        "precision": "auto",
        "krylov": "cg" if formulation == "displacement" else "fgmres",
    }
