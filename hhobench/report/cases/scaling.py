"""Studies of parallel scaling: one case on more and more ranks, or on meshes that grow with the ranks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hhobench.report.cases.rows import Row, grouped
from hhobench.store.records import Label

_LIKE_SHARES = 1.2  # A weak study's unknowns for each rank are within this factor of its first case's.
WHOLE, SOLVER = "mesh to answer", "set-up and solve"
DEFINITION = (
    "Speed-up is the ratio of the unknowns solved each second to that on the fewest ranks, and efficiency is that "
    "over the ratio of the ranks. Cases whose ranks shared cores, or were not all used, have neither."
)


class Study(NamedTuple):
    labels: dict[str, Label]  # what its cases share, and ``scaling``: strong or weak
    rows: list[Row]  # by ranks


def ranks_of(row: Row) -> int:
    return int(row.parameter("ranks"))


def is_fairly_timed(row: Row) -> bool:
    shares_cores = row.number("ranks_per_core") * row.number("used_threads") > 1
    return row.number("used_ranks") == ranks_of(row) and not shares_cores


def seconds_of(row: Row, part: str) -> float:
    """One process assembles a peer's system, so only its own phases say how it scales."""
    if part == SOLVER:
        return row.seconds("setup", "solve")
    extra = row.number("extra_seconds") if row.number("extra_seconds") > 0 else 0.0
    return math.nan if row.values.get("solver_version") else row.seconds(*row.values["seconds"]) + extra


def gains(study: Study, part: str) -> list[tuple[float, float]]:
    """The speed-up and the efficiency of each case, or NaN."""
    rates = [
        row.number("dofs") / (seconds_of(row, part) or math.nan) if is_fairly_timed(row) else math.nan
        for row in study.rows
    ]
    ups = [rate / (rates[0] or math.nan) for rate in rates]
    return [
        (up, up * ranks_of(study.rows[0]) / ranks_of(row)) for up, row in zip(ups, study.rows, strict=True)
    ]


def _share(row: Row) -> float:
    return row.number("dofs") / ranks_of(row)


def _weak_series(rows: Sequence[Row]) -> list[list[Row]]:
    found, left = [], sorted((row for row in rows if _share(row) > 0), key=ranks_of)
    while left:
        first = left.pop(0)
        larger = (
            row
            for row in left
            if row.number("dofs") > first.number("dofs") and ranks_of(row) > ranks_of(first)
        )
        gaps = {row: abs(math.log(_share(row) / _share(first))) for row in larger}
        by_ranks = grouped((row for row in gaps if gaps[row] < math.log(_LIKE_SHARES)), ranks_of)
        found.append([first, *(min(same, key=gaps.__getitem__) for same in by_ranks.values())])
        left = [row for row in left if row not in found[-1]]
    return found


def studies(rows: Sequence[Row]) -> list[Study]:
    """A weak study is of one family, and is named by its first mesh."""

    def shared(row: Row) -> tuple[tuple[str, Label], ...]:
        names = [name for name in row.given if name not in ("mesh", "ranks", "threads", "label")]
        used: dict[str, Label] = {"threads": row.settings.get("threads", 1), "family": row.family}
        return tuple(({name: row.parameter(name) for name in names} | used).items())

    found = []
    solved = [row for row in rows if row.converged and "used_ranks" in row.values]
    for key, members in grouped(solved, shared).items():
        members = list({(row.parameter("mesh"), ranks_of(row)): row for row in members}.values())
        strong = grouped(sorted(members, key=ranks_of), lambda row: row.parameter("mesh")).values()
        for kind, every in (("strong", list(strong)), ("weak", _weak_series(members))):
            found += [
                Study({"scaling": kind, **dict(key), "mesh": series[0].parameter("mesh")}, series)
                for series in every
                if len(series) > 1
            ]
    return found
