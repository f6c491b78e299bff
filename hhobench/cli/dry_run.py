"""What ``hhobench run --dry-run`` prints: a row for each case, or a summary if there are many."""

from collections import Counter

from hhobench.report.text import aligned, one_line
from hhobench.runtime.sizes import format_size
from hhobench.store.records import CONSTANT, Label, Manifest
from hhobench.sweep.config.cases import Sweep
from hhobench.sweep.driver.forecast import Forecast
from hhobench.sweep.units import counted

_MOST_CASES, _MOST_LABELS, _MOST_REASONS = 80, 8, 12


def _listed(manifest: Manifest, expected: Forecast) -> str:
    names = list(dict.fromkeys(["mesh", *manifest.axes]))
    rows = []
    for index, case in enumerate(expected.cases[key] for key in manifest.keys):
        memory = f"{'~' * case.guessed}{format_size(case.memory)}" if case.memory else ""
        rows.append((*(manifest.label(name, index) for name in names), memory, case.state))
    header = [*(name.removeprefix(CONSTANT) for name in names), "memory", "state"]
    return aligned(header, rows, [False] * len(names) + [True, False])


def _some(labels: list[Label]) -> str:
    shown = labels if len(labels) <= _MOST_LABELS else [*labels[:3], "...", labels[-1]]
    return ", ".join(f"{label:g}" if isinstance(label, float) else str(label) for label in shown)


def _summary(manifest: Manifest, states: Counter[str]) -> str:
    rows = [(name.removeprefix(CONSTANT), f"{len(at):,}", _some(at)) for name, at in manifest.axes.items()]
    reasons = [(state, count) for state, count in states.most_common() if state.startswith("not run")]
    lines = [aligned(["axis", "values", "labels"], rows, [False, True, False])]
    lines += [one_line(f"{counted(count, 'case')} {state}") for state, count in reasons[:_MOST_REASONS]]
    if len(reasons) > _MOST_REASONS:
        lines.append(f"... and {len(reasons) - _MOST_REASONS:,} more reasons")
    return "\n".join(lines)


def forecast_text(sweep: Sweep, expected: Forecast) -> str:
    manifest, cases, budget = sweep.manifest, expected.cases.values(), sweep.pipeline.disk_budget
    states = Counter(case.state for case in cases)
    counts = {
        kind: sum(count for state, count in states.items() if state.startswith(kind))
        for kind in ("stored", "to run", "to retry", "not run")
    }
    totals = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
    guessed, few = any(case.guessed for case in cases), len(manifest.keys) <= _MOST_CASES
    memory = f"{'~' * (guessed and not few)}{format_size(max(case.memory for case in cases))}"
    held = "" if budget is None else f", held to {format_size(budget)} at a time"
    lines = [
        _listed(manifest, expected) if few else _summary(manifest, states),
        "",
        f"{manifest.name}: {counted(len(cases), 'case')}: {totals}",
        f"Estimated memory: {memory} for the largest case.",
        f"Estimated disk: {format_size(expected.disk)}{held}.",
    ]
    if guessed and any("refinements" in grid.block.names for grid in sweep.grids):
        lines.append(
            "~ is a guess for a mesh that has not been read or refined yet. "
            "With marking below 1 it is for the first mesh, and the last may need far more."
        )
    elif guessed:
        lines.append("~ is a guess from the size of a mesh file that has not been read yet.")
    return "\n".join(lines)
