"""The equations by name. This imports nothing heavy, because the parameters are read from it."""

from typing import Any

from hhobench.equations.diffusion.parameters import DIFFUSION
from hhobench.equations.elasticity.parameters import ELASTICITY, STOKES
from hhobench.equations.navier_stokes.parameters import NAVIER_STOKES
from hhobench.equations.transport.parameters import TRANSPORT
from hhobench.problem.declaration import components_of
from hhobench.problem.parameter import EquationKind

EQUATIONS = {
    "diffusion": DIFFUSION,
    "elasticity": ELASTICITY,
    "stokes": STOKES,
    "navier-stokes": NAVIER_STOKES,
}
# Users do not name these. Other parameters call for them: see `Case.variant`.
_VARIANTS = {"transport": TRANSPORT}


def _own() -> Any:
    from hhobench.equations.forms.own import OwnEquation

    return OwnEquation


def equation_kind(name: str) -> EquationKind:
    """An equation of the table, or else the user's ``module:callable``, which takes after one of those."""
    if kind := EQUATIONS.get(name) or _VARIANTS.get(name):
        return kind
    components = components_of(name)
    model = ELASTICITY if components == "vector" else DIFFUSION
    only = {"formulation": ("displacement",), **model.only, "method": ("hho",)}
    return model._replace(load=_own, components=components, only=only, compile_ahead=None)
