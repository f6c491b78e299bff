"""Each equation, as the error estimate sees it."""

from typing import Any

from hhobench.equations.estimate.strong_form import StrongForm
from hhobench.equations.interface import Values
from hhobench.errors import InputError


def strong_form(equation: Any, values: Values, solution: Any) -> StrongForm:
    from hhobench.equations.diffusion import estimate as diffusion
    from hhobench.equations.elasticity import estimate as elasticity

    if hasattr(equation, "form"):
        raise InputError("An equation of your own has no error estimate.", "equation")
    if values.get("velocity") is not None:
        raise InputError(
            "There is no error estimate with a velocity. marking = 1 refines without one.", "velocity"
        )
    if hasattr(equation, "density"):
        raise InputError(
            "Equation 'navier-stokes' has no error estimate. marking = 1 refines without one.", "refinements"
        )
    model = getattr(equation, "model", equation)
    return (elasticity if hasattr(model, "mu") else diffusion).strong_form(model, values, solution)
