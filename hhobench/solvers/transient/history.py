"""What is recorded at each time."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hhobench.discretisation.monomials import monomial_count
from hhobench.equations.cellwise import values_in_cells
from hhobench.equations.quantities import Statistic, _cell_of, measure_quantities, read_quantities
from hhobench.equations.transient.assembly import StageMaps
from hhobench.equations.transient.solution import Snapshot
from hhobench.geometry.level import Level
from hhobench.mesh.mesh import Mesh
from hhobench.runtime.arrays import Floats, Indices, offsets_of
from hhobench.runtime.ranks import from_all, rank, total


class Recorder:
    """A row of the history has the time, the iterations, the content, the `rates`, their totals, and the quantities."""

    def __init__(
        self, mesh: Mesh, level: Level, maps: StageMaps, shift: float, boundary: Indices, asked: Any
    ) -> None:
        self._level, self._raw, self._asked = level, asked, read_quantities(asked, level.dimension)
        numbers = np.full(mesh.n_faces, -1)
        numbers[level.mesh_faces[boundary]] = np.arange(len(boundary))
        by_tag = {tag: numbers[faces][numbers[faces] >= 0] for tag, faces in mesh.face_tags.items()}
        counts = total([len(each) for each in by_tag.values()]) if by_tag else []
        self.tags = [tag for tag, count in zip(by_tag, counts, strict=True) if count]
        members = [np.arange(len(boundary)), *map(by_tag.__getitem__, self.tags)]
        starts = offsets_of(np.array([len(each) for each in members]))
        shape = len(members), len(boundary)
        self._sums = csr_array((np.ones(starts[-1]), np.concatenate(members), starts), shape=shape)
        self.n_rates, self._ones = 1 + len(members), maps.unknowns.own_constant
        self._capacities = maps.stage.masses[:, 0] * (self._ones / shift)[:, None]
        self._points: dict[str, tuple[int, Floats]] = {}

    def rates(self, supply: float, outflows: Floats) -> Floats:
        """The supply, the whole outflow, and that through each tag."""
        return total(np.append(supply, self._sums @ outflows)) + 0.0

    def _at_point(self, name: str, point: Floats, solution: Snapshot) -> float:
        level = self._level
        if name not in self._points:
            cell, count = _cell_of(level, name, point), monomial_count(level.dimension, solution._degree)
            own = solution._numbers[[max(cell, 0)]]
            monomials = values_in_cells(
                level, solution._degree, lambda _: np.eye(count)[None], point[:, None], own
            )
            ranks = from_all(cell >= 0)
            self._points[name] = int(own[0]), monomials[:, 0] * (cell >= 0 and ranks.index(True) == rank())
        cell, monomials = self._points[name]
        return total(float(solution._trajectory.polynomials(solution._state, cell)[cell] @ monomials))

    def _quantity(self, name: str, solution: Snapshot) -> dict[str, float]:
        """Points and the mean take almost no work."""
        asked = self._asked[name]
        if not isinstance(asked, Statistic):
            return {name: self._at_point(name, asked, solution)}
        if asked == ("mean", ""):
            sums = total([float(self._ones @ solution._state[0][:, 0]), float(self._ones @ self._ones)])
            return {name: sums[0] / sums[1]}
        _ = solution._polynomials  # before the threads ask for them
        return measure_quantities(self._level, solution._degree, solution, {name: self._raw[name]})

    def quantities(self, solution: Snapshot) -> dict[str, float]:
        return {key: value for name in self._asked for key, value in self._quantity(name, solution).items()}

    def row(self, solution: Snapshot, iterations: int | None, rates: Floats, totals: Floats) -> Floats:
        own = solution._state[0][:, : self._capacities.shape[1]]
        content = total(float(np.einsum("ci,ci->", own, self._capacities)))
        first = solution.time, np.nan if iterations is None else iterations, content
        return np.concatenate([first, rates, totals, list(self.quantities(solution).values())])

    def history(self, rows: list[Floats], last: Snapshot) -> dict[str, Any]:
        """As in a `Result`."""
        time, iterations, content, *rest = map(tuple, np.transpose(rows).tolist())
        n = self.n_rates
        return {
            "time": time,
            "iterations": tuple(None if np.isnan(each) else int(each) for each in iterations),
            "content": content,
            "supplied": rest[n],
            "escaped": rest[n + 1],
            "boundary_flux": dict(zip(self.tags, rest[2:n], strict=True)),
            "boundary_escaped": dict(zip(self.tags, rest[n + 2 : 2 * n], strict=True)),
            "quantities": dict(zip(self.quantities(last), rest[2 * n :], strict=True)),
        }
