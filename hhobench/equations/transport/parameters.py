"""Transport's row in the table of equations. It is what equation "diffusion" means when a case gives a velocity."""

from typing import Any

from hhobench.equations.diffusion.parameters import DIFFUSION


def _equation() -> Any:
    from hhobench.equations.transport.equation import Transport

    return Transport


TRANSPORT = DIFFUSION._replace(
    load=_equation,
    preset=lambda: _equation().preset,
    only={**DIFFUSION.only, "face_space": ("full",), "preset": ("fast",)},
    compile_ahead=None,
)
