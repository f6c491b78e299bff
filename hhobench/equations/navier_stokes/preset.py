"""The preset's choices for Navier-Stokes flow."""

from typing import Any

from hhobench.equations.elasticity.preset import VectorPreset
from hhobench.multigrid.outline import Outline
from hhobench.parameters import Case


class FlowPreset(VectorPreset):
    def values(self, case: Case, outline: Outline) -> dict[str, Any]:
        values = super().values(case, outline)
        return values | {"formulation": "mean-pressure", "damping": 1.0}
