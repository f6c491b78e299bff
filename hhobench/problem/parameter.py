"""How a parameter is declared, and what an equation says of itself before its code is loaded."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Parameter:
    """The values that a parameter takes: some words, a range of numbers, or both. With neither, anything."""

    help: str
    words: tuple[str, ...] = ()
    whole: tuple[int, int] | None = None  # ends included
    real: tuple[float, float] | None = None  # ends excluded
    reaches_end: bool = False  # whether the upper one is included after all
    switch: bool = False
    pluggable: bool = False  # whether it may also be the user's module:callable
    of_problem: bool = False  # whether the equation reads it
    vector: bool = False  # whether, for a vector equation, a list of its components is one value

    def describe(self) -> str:
        kinds = [*self.words, *["module:callable"] * self.pluggable]
        if self.whole:
            kinds.insert(0, f"a whole number from {self.whole[0]} to {self.whole[1]}")
        if self.real:
            below = (
                f" and {'at most' if self.reaches_end else 'below'} {self.real[1]:g}"
                if math.isfinite(self.real[1])
                else ""
            )
            kinds.insert(0, f"a number above {self.real[0]:g}{below}")
        return "true or false" if self.switch else " or ".join(kinds)


def parameter(help: str, *words: str, default: Any = None, **limits: Any) -> Any:
    return field(default=default, metadata={"parameter": Parameter(help, words, **limits)})


class EquationKind(NamedTuple):
    """A row of the table of equations. Its functions import the code when it is first used."""

    load: Callable[[], Any]  # gives the class of the `Equation`
    preset: Callable[[], Any]  # gives its `Preset`
    parameters: type  # a dataclass, whose fields become those of a case
    components: int | str  # how many scalars its unknown has, or "vector"
    only: Mapping[
        str, tuple[Any, ...]
    ]  # the values that these parameters may have, besides the user's own code
    never: Mapping[str, str]  # a word that each of these may not be
    samples: Callable[[int], dict[str, Any]]  # the data of a small problem in this dimension
    compile_ahead: Callable[[Any, int], None] | None = (
        None  # on a mesh and a degree, in a first run's second process
    )
