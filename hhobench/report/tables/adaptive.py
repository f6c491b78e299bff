"""The tables of sequences of adapted meshes."""

import math
from collections.abc import Sequence

from hhobench.report.cases.adaptive import fitted_rate, sequences
from hhobench.report.cases.measures import variable
from hhobench.report.cases.orders import ERRORS
from hhobench.report.cases.rows import Row, varied
from hhobench.report.tables.table import Table, listing, number

_NOTE = (
    "A rate is the s of error = C N^(−s), fitted over the last tenfold growth of the unknowns N. "
    "The best for the energy error is (k + 1) / d. Errors that the solver, round-off or quadrature limits are left out."
)


def _effectivity(row: Row) -> float:
    return row.number("error_estimate") / (row.number("error_energy") or math.nan)


def rate_tables(rows: Sequence[Row]) -> list[Table]:
    """A table of the fitted rates, and one of the rounds that they are fitted to."""
    if not (found := sequences(rows)):
        return []
    keys = list(dict.fromkeys(["mesh", "degree", *varied([each.labels for each in found])]))
    labels, cases = (
        [[each.labels[name] for name in keys] for each in found],
        [row for each in found for row in each.rows],
    )
    titles = {"error_estimate": "estimate rate", "error_energy": "energy rate"}
    titles |= {name: title.replace("error", "rate") for name, title in ERRORS.items() if name not in titles}
    fits = {"meshes": [number(len(each.rows), "d") for each in found]}
    fits |= {
        title: [number(fitted_rate(each.rows, name), ".2f") for each in found]
        for name, title in titles.items()
    }
    shown = map(variable, ["cells", "dofs", "error_energy", "error_estimate"])
    columns = {each.title: [number(each.of(row), each.form) for row in cases] for each in shown}
    columns["estimate / error"] = [number(_effectivity(row), ".2f") for row in cases]
    rounds = [
        [*key, row.parameter("refinements")]
        for key, each in zip(labels, found, strict=True)
        for row in each.rows
    ]
    return [
        listing("rates", "Fitted rates", keys, labels, fits, _NOTE),
        listing("rounds", "Rounds", [*keys, "refinements"], rounds, columns, cases=cases),
    ]
