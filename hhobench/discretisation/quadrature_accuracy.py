"""What the error of adaptive quadrature is judged against, and what a result says when it is too large."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hhobench.discretisation.adaptive_quadrature import Refined, Size
from hhobench.mesh.messages import point_text
from hhobench.runtime.arrays import Floats
from hhobench.runtime.ranks import anywhere, total

DOUBTFUL = 1e-2  # the error from which a result is flagged, relative to the size of the whole integral
_LEAST_VARIATION = 1e-8  # of data, relative to their mean


def size_of_data(first: Floats, measures: Floats, stride: int, noise: float) -> Size:
    """The `Size` of moments, where each ``stride`` starts with a component's integral. An offset counts little."""
    mean = total(first[:, ::stride].sum(axis=0)) / total(measures.sum())
    floor = noise + _LEAST_VARIATION * np.abs(mean).sum()

    def size(moments: Floats, measures: Floats) -> float:
        return float(np.abs(moments[:, ::stride] - measures[:, None] * mean).sum() + floor * measures.sum())

    return size


def quadrature_notes(subject: str, found: Refined, advice: str = "Refine the mesh there.") -> tuple[str, ...]:
    """A note if the integrals of the subject are in doubt."""
    if found.error <= DOUBTFUL or found.place is None:
        return ()
    return (
        f"The quadrature of {subject} did not converge near {point_text(found.place)}, "
        f"and may be off by more than {DOUBTFUL:.0%}. {advice}",
    )


def error_outputs(names: Sequence[str], squares: Floats, found: Refined) -> dict[str, Any]:
    """The errors with these ``squares``, as fields of a result, flagged if their integrals are in doubt."""
    # Signed cones can leave a sum of round-off just below zero.
    outputs: dict[str, Any] = dict(zip(names, np.sqrt(np.abs(total(squares))).tolist(), strict=True))
    halved = found._replace(error=found.error / 2)  # by the square root
    if notes := quadrature_notes("the errors", halved, "The exact solution is too singular there."):
        outputs["notes"] = notes
    return outputs | {"errors_limited_by": "quadrature"} if anywhere(len(notes)) else outputs
