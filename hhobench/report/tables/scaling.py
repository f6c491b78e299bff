"""The table of parallel scaling."""

from collections.abc import Sequence

from hhobench.report.cases.rows import Row, varied
from hhobench.report.cases.scaling import DEFINITION, SOLVER, WHOLE, gains, seconds_of, studies
from hhobench.report.tables.table import Table, listing, number


def scaling_tables(rows: Sequence[Row]) -> list[Table]:
    if not (found := studies(rows)):
        return []
    shared = [
        name for name in varied([each.labels for each in found]) if name not in ("scaling", "family", "mesh")
    ]
    cases = [row for each in found for row in each.rows]
    labels = [
        [*(each.labels[name] for name in ("scaling", *shared)), row.parameter("mesh"), row.parameter("ranks")]
        for each in found
        for row in each.rows
    ]
    columns = {
        title: [number(row.number(name), ",.0f") for row in cases]
        for name, title in (("dofs", "unknowns"), ("iterations", "iterations"))
    }
    for part, short in ((WHOLE, "in all"), (SOLVER, "of the solver")):
        pairs = [pair for each in found for pair in gains(each, part)]
        columns[f"{part} (s)"] = [number(seconds_of(row, part), ".3g") for row in cases]
        for at, title in enumerate(("speed-up", "efficiency")):
            columns[f"{title} {short}"] = [number(pair[at], ".2f") for pair in pairs]
    keys = ["scaling", *shared, "mesh", "ranks"]
    return [listing("scaling", "Speed-up and efficiency", keys, labels, columns, DEFINITION, cases=cases)]
