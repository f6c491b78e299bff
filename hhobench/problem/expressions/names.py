"""The user's own names in expressions: constants, and arrays with a value for each cell."""

import keyword
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from hhobench.errors import InputError
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.refined import inherited
from hhobench.problem.expressions.graph import Node, by_cell, number, variable
from hhobench.problem.expressions.polynomials import CellPolynomial, as_polynomial
from hhobench.problem.expressions.vocabulary import FUNCTIONS, VALUES
from hhobench.runtime.arrays import Floats

_WORD = re.compile(r"(?<![\w.])[a-z_]\w*", re.ASCII)
COMPARISON = re.compile("[<>=≤≥]")
# Words that mean something else where an expression may stand.
_RESERVED = ("solution", "slip", "default", "nan", "inf")


def is_built_in(word: str) -> bool:
    return word in VALUES or word in FUNCTIONS or word in _RESERVED or keyword.iskeyword(word)


def check_names(names: Iterable[Any], parameter: str) -> None:
    """Raise unless expressions can use these names and tell them apart."""
    seen: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            fault = "is not a name. Use the letters a to z, digits and _, and start with a letter."
        elif is_built_in(word := name.lower()):
            spelling = "" if word == name else f", which ignore letter case and read it as {word!r}"
            fault = f"already has a meaning in expressions{spelling}. Choose another name."
        elif word in seen:
            fault = f"and {seen[word]!r} are one name, because expressions ignore letter case."
        else:
            seen[word] = name
            continue
        raise InputError(f"{parameter}: {name!r} {fault}", parameter)


def read_constants(raw: Any) -> dict[str, float]:
    """The checked value of the parameter ``constants``, with its names in lower case."""
    if raw is None:
        return {}
    if not isinstance(raw, Mapping):
        raise InputError(f"constants must be a table such as {{jump = 1e4}}, not {raw!r}.", "constants")
    check_names(raw, "constants")
    constants = {}
    for name, given in raw.items():
        value = given.item() if isinstance(given, np.ndarray) and not given.ndim else given
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            hint = " A list is an axis only in a pipeline, and an array by cell belongs in fields."
            many = isinstance(value, list | tuple | np.ndarray)
            raise InputError(
                f"constants: {name} must be one number, not {repr(value)[:60]}.{hint * many}", "constants"
            )
        if (isinstance(value, int) and value.bit_length() > 1023) or not math.isfinite(value):
            raise InputError(f"constants: {name} is not a finite number.", "constants")
        constants[name.lower()] = float(value)
    return constants


def name_in_expressions(name: str) -> str:
    """How an expression spells a mesh file's array: ``Perm X`` is ``perm_x``."""
    return re.sub(r"\W+", "_", name.strip().lower(), flags=re.ASCII)


@dataclass(frozen=True, eq=False)
class Names:
    """What names mean. Keys are in lower case.

    Without a ``mesh``, expressions can be checked but not evaluated, and an array may be None. Unless the names are
    ``complete``, any other word may be an array of a file that has not been read. A `CellPolynomial` counts as one.
    """

    constants: Mapping[str, float] = field(default_factory=dict)
    arrays: Mapping[str, Any] = field(default_factory=dict)
    mesh: Mesh | None = None
    complete: bool = True
    _nodes: dict[tuple[str, tuple[int, ...]], Node] = field(default_factory=dict)

    def __iter__(self) -> Iterator[str]:
        return iter((*self.constants, *self.arrays))

    def may_be_array(self, name: str) -> bool:
        return name in self.arrays or not (self.complete or name in self.constants or is_built_in(name))

    def components(self, name: str) -> tuple[int, ...] | None:
        """The shape of the name's value in one cell. None if that is not known yet."""
        if not self.may_be_array(name):
            return ()
        array = self.arrays.get(name)
        return None if array is None else array.shape[1:]

    def node(self, name: str, index: tuple[int, ...] = ()) -> Node:
        if name in self.constants:
            return number(self.constants[name])
        label = f"{name}{list(index) if index else ''}"
        array = self.arrays.get(name)
        if array is None or self.mesh is None:
            return variable(label)
        if (name, index) not in self._nodes:
            self._nodes[name, index] = (
                array.node(f"The field {name}", self.mesh)
                if isinstance(array, CellPolynomial)
                else by_cell(self.mesh, label, np.asarray(array[:, *index], np.float64))
            )
        return self._nodes[name, index]


NO_NAMES = Names()


def names_on(mesh: Mesh, fields: Mapping[str, Floats] | None, constants: Mapping[str, float] | None) -> Names:
    """The names of a case on its mesh. Its fields and constants hide the mesh file's arrays of the same name."""
    constants = constants or {}
    arrays = {name_in_expressions(name): array for name, array in mesh.cell_arrays.items()}
    for name, array in (fields or {}).items():
        if name.lower() in constants:
            raise InputError(f"{name!r} is in both constants and fields.", "constants")
        arrays[name.lower()] = inherited(mesh, array)
    usable = {
        name: array[:, 0] if array.shape[1:] == (1,) else array
        for name, array in arrays.items()
        if name not in constants and not is_built_in(name)
    }
    return Names(constants, usable, mesh)


class BoundText(str):
    """Text that carries the names that it may use, so that an equation passes them to the parser unawares."""

    names: Names

    def __new__(cls, text: str, names: Names = NO_NAMES) -> Self:
        bound = super().__new__(cls, text)
        bound.names = names
        return bound


def names_of(text: Any) -> Names:
    return text.names if isinstance(text, BoundText) else NO_NAMES


def _is_text(raw: Any) -> bool:
    return isinstance(raw, str) or hasattr(raw, "free_symbols")


def bind(raw: Any, names: Names) -> Any:
    """A parameter's value, in which all text knows the names: in lists and in tables, keys included.

    A computed solution becomes an expression.
    """
    if (polynomial := as_polynomial(raw)) is not None:
        name = "The solution that is given as a value"
        return variable("solution") if names.mesh is None else polynomial.node(name, names.mesh)
    if isinstance(raw, str) or (_is_text(raw) and not words_in(raw).isdisjoint(names)):
        return BoundText(str(raw), names)
    if isinstance(raw, Mapping):
        return {bind(key, names): bind(value, names) for key, value in raw.items()}
    if isinstance(raw, list | tuple):
        return (list if isinstance(raw, list) else tuple)(bind(each, names) for each in raw)
    return raw


def words_in(raw: Any) -> set[str]:
    """The words in a parameter's value, in lower case. A table's keys count only if they are conditions."""
    if _is_text(raw):
        return set(_WORD.findall(str(raw).lower()))
    if isinstance(raw, Mapping):
        return words_in([*raw.values(), *(key for key in raw if COMPARISON.search(str(key)))])
    if isinstance(raw, list | tuple):
        return {word for each in raw if not isinstance(each, float | int) for word in words_in(each)}
    return set()


def is_named_value(text: str) -> bool:
    """Whether text that looks like a tag, as ``inflow`` or ``t0 - 1`` does, is made of the user's names."""
    own = {word for word in words_in(text) if not is_built_in(word)}
    return bool(own) and "," not in text and own <= set(names_of(text))
