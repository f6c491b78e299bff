"""How far an answer is from the discrete problem's own: the solution, its flux and each output, on its own scale."""

import zlib
from typing import Any, NamedTuple

import numpy as np

from hhobench.equations.quantities import field_sizes
from hhobench.mesh.messages import tags_once
from hhobench.runtime.arrays import Flags, Floats, Indices
from hhobench.runtime.ranks import greatest, total
from hhobench.solvers.measured import Measured

ACCURACY = 1e-6
# An output is zero if it is below the first share of the terms that cancel in it, or as small as an error that is
# below the second.
_ZERO, _NEARLY_ZERO = 1e-12, 1e-9
# With an exact solution, what is left below this share is taken for the discretisation's error in a zero.
_CANCELLED = 1e-3
# A linear temperature causes no stress. What is left below this share is taken for the error of that temperature.
_THERMAL_ZERO = 1e-7
_MOST_NAMED = 4
_FIELDS = 2  # The first entries are the solution and its flux.


class SolverError(NamedTuple):
    names: list[str]
    values: Floats  # for a field, its size
    errors: Floats
    terms: Floats  # the sum of the sizes of an output's terms
    has_exact_solution: bool
    zero: float = _ZERO

    def _zeros(self) -> Flags:
        sizes = np.abs(self.values)
        if self.has_exact_solution:
            return (sizes <= _CANCELLED * self.terms) & (self.errors <= ACCURACY / 4 * self.terms)
        small = (sizes <= self.zero * self.terms) | (sizes <= 3 * self.errors)
        return small & (self.errors <= _NEARLY_ZERO * self.terms)

    def above(self, accuracy: float) -> Flags:
        """Which entries may be wrong by more than this share."""
        return ~(self.errors <= accuracy * np.abs(self.values)) & ~self._zeros()

    def _shares(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(self.above(0.0), np.fmin(self.errors / np.abs(self.values), 1.0), 0.0)

    @property
    def relative(self) -> float:
        """The largest relative error, to two digits. One stands for no correct digit."""
        return float(f"{self._shares().max():.1e}")

    @property
    def is_wrong(self) -> bool:
        """Whether the solution has fewer than two correct digits."""
        return not (self.errors[0] <= 0.01 * self.values[0] or self._zeros()[0])

    def at_least(self, other: "SolverError") -> "SolverError":
        return self._replace(errors=np.maximum(self.errors, other.errors))

    def _text(self, index: int) -> str:
        name, value, error = self.names[index], self.values[index], self.errors[index]
        if index >= _FIELDS:
            return f"{name} is {value:.7g} ± {error:.0e}"
        if error >= value / 3:
            return f"the {name} {'is' if index else 'varies by'} no more than its error, {error:.0e}"
        return (
            f"the {name} may be off by {error / value:.0e} of its {'largest value' if index else 'variation'}"
        )

    def _listed(self, texts: list[str], separator: str = "; ") -> str:
        more = [f"and {len(texts) - _MOST_NAMED:,} more"] * (len(texts) > _MOST_NAMED)
        return separator.join(texts[:_MOST_NAMED] + more)

    def failures(self) -> str:
        """The entries that miss the `ACCURACY`, with their errors. Empty if there is none."""
        return self._listed([self._text(index) for index in np.flatnonzero(self.above(ACCURACY)).tolist()])

    def notes(self) -> tuple[str, ...]:
        zeros = np.flatnonzero(self._zeros() & (self.errors > ACCURACY * np.abs(self.values)))
        if not len(zeros):
            return ()
        bound = 10 ** np.ceil(np.log10(self.errors[zeros].max()))
        names = self._listed([self.names[index] for index in zeros], ", ")
        return (f"These outputs nearly cancel, and have a solver's error of up to {bound:.0e}: {names}.",)


def _largest(values: Floats) -> float:
    return greatest(float(max(values.max(initial=0.0), -values.min(initial=0.0))))


def _deviations(answer: Measured) -> Floats:
    """The solution on the faces, less the nearest constant or rigid motion."""
    cells = answer.problem.cells
    modes, values = cells.modes, answer.solution._values.leading[: cells.n_all]
    gram = total(np.einsum("im,in->mn", modes, modes))
    lengths = np.sqrt(np.diag(gram))
    gram = gram / lengths / lengths[:, None]
    amounts = np.linalg.lstsq(gram, total(np.einsum("im,i->m", modes, values)) / lengths)[0] / lengths
    return (values - np.einsum("im,m->i", modes, amounts)) / answer.problem.root_areas


def _least_accurate(
    species: Indices | None, values: tuple[Floats, Any], *errors: tuple[Floats, Any]
) -> tuple[float, float]:
    """The size and the error of a field, or of its worst species. Each array comes with its places on the faces."""
    if species is None:
        return _largest(values[0]), max(_largest(each) for each, _ in errors)
    pairs = [
        _least_accurate(None, *((each[species[places] == one], None) for each, places in (values, *errors)))
        for one in range(species.max() + 1)
    ]
    return max(pairs, key=lambda pair: pair[1] / max(pair[0], 1e-100 * pair[1], 1e-300))


def _outputs(answer: Measured) -> tuple[list[str], list[float], list[float]]:
    """The names, values and terms of the numbers in a result."""
    names, values, terms, cells = [], [], [], answer.problem.cells
    tags = answer.problem.mesh.face_tags
    checksums = total([zlib.crc32(faces.tobytes()) for faces in tags.values()])
    numbers = tags.keys() - tags_once(dict(zip(tags, checksums, strict=True)))
    for kind, (sums, sizes) in answer.by_tag.items():
        for tag, value in sums.items():
            if tag in numbers:
                continue
            is_vector = isinstance(value, tuple)
            for axis, number in enumerate(value if is_vector else [value]):
                names.append(f"{kind}[{tag!r}]" + f"[{axis}]" * is_vector)
                values.append(number)
                terms.append(sizes[tag])
    if answer.quantities:
        # One component of a vector is often zero by symmetry.
        magnitude = _largest(answer.solution._values.leading[: cells.n_all] / answer.problem.root_areas)
        names += [f"quantities[{name!r}]" for name in answer.quantities]
        values += answer.quantities.values()
        magnitude = max(magnitude, answer.solution._thermal_sizes[0]) * cells.is_vector
        own = field_sizes(
            cells.level, answer.solution, answer.problem.values["quantities"], answer.quantities
        )
        terms += [own.get(name, magnitude) for name in answer.quantities]
    return names, values, terms


def is_as_close(other: Measured, error: SolverError) -> bool:
    """Whether another answer's outputs are within this error of its values, or within half of the `ACCURACY`."""
    values, errors = error.values[_FIELDS:], error.errors[_FIELDS:]
    return bool(
        (np.abs(_outputs(other)[1] - values) <= np.maximum(errors, ACCURACY / 2 * np.abs(values))).all()
    )


def error_between(
    answer: Measured, better: Measured, has_exact_solution: bool, imbalance: Floats | None = None
) -> SolverError:
    """The error of an answer, taking ``better`` for exact.

    The fluxes are compared in the problem's group of cells. A residual, as ``imbalance``, stands in for the others.
    """
    problem, cells = answer.problem, answer.problem.cells
    step = better.unknowns.leading - answer.unknowns.leading
    for sign, remainder in ((1, better.unknowns.remainder), (-1, answer.unknowns.remainder)):
        step += sign * remainder if len(remainder) else 0.0
    roots, free = problem.root_areas, slice(cells.n_free)
    solution = _least_accurate(
        cells.species, (_deviations(better), slice(None)), (cells.face_values(step) / roots[free], free)
    )
    places = problem.group.numbering.places
    on_faces = places < cells.n_all
    old, new = (each.tractions[on_faces] / roots[places[on_faces]] for each in (answer, better))
    others = [] if imbalance is None else [(imbalance[free] / roots[free], free)]
    flux = _least_accurate(cells.species, (new, places[on_faces]), (new - old, places[on_faces]), *others)
    (names, before, _), (_, values, terms) = _outputs(answer), _outputs(better)
    return SolverError(
        names=["solution", "stress" if cells.is_vector else "flux", *names],
        values=np.array([solution[0], flux[0], *values]),
        errors=np.array([solution[1], flux[1], *np.abs(np.subtract(values, before))]),
        terms=np.array([*better.solution._thermal_sizes, *terms]),
        has_exact_solution=has_exact_solution,
        zero=_THERMAL_ZERO if any(better.solution._thermal_sizes) else _ZERO,
    )
