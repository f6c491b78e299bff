"""Reading the results of asv (airspeed velocity) as an xarray Dataset."""

import ast
import json
import os
import subprocess
import warnings
from collections import Counter
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hhobench.errors import InputError
from hhobench.runtime.pipes import survive_broken_pipes

Json = dict[str, Any]
_RUN_KEYS = {"commit_hash", "env_name", "date", "result_columns", "results"}


def open_asv(results_dir: str | os.PathLike[str] = ".asv/results") -> xr.Dataset:
    """The history of every benchmark along ``commit``, oldest first, with its parameters as dimensions.

    A variable is named after its benchmark, such as ``track_iterations``, or has asv's full dotted name if two
    benchmarks share a name. A benchmark that failed, was skipped or was not run is NaN. ``machine`` and
    ``environment`` are dimensions only if the results come from more than one.
    """
    folder = Path(results_dir).expanduser()
    files = [path for path in sorted(folder.glob("*/*.json")) if path.name != "machine.json"]
    if not (folder / "benchmarks.json").is_file() or not files:
        raise InputError(f"{folder} holds no asv results. `make bench` writes them to .asv/results.")
    benchmarks = {
        name: entry for name, entry in _read(folder / "benchmarks.json").items() if name != "version"
    }
    runs: list[Json] = [_read(path, _RUN_KEYS) | {"machine": path.parent.name} for path in files]
    dates = {run["commit_hash"]: run["date"] for run in runs}
    axes = {
        "commit": _in_commit_order(dates, folder),
        "machine": sorted({run["machine"] for run in runs}),
        "environment": sorted({run["env_name"] for run in runs}),
    }
    rows = {name: _rows(name, benchmark, runs) for name, benchmark in benchmarks.items()}
    # Benchmarks that share a parameter share its dimension, whose labels are the union of their values.
    for name, benchmark in benchmarks.items():
        for params in (benchmark["params"], *(row["params"] for _, row in rows[name])):
            for parameter, values in zip(benchmark["param_names"], params, strict=True):
                axes[parameter] = list(dict.fromkeys([*axes.get(parameter, []), *values]))
    uses = Counter(name.rpartition(".")[2] for name in benchmarks)
    variables = {}
    for name, benchmark in benchmarks.items():
        short = name.rpartition(".")[2]
        variables[short if uses[short] == 1 else name] = _variable(name, benchmark, rows[name], axes)
    coordinates: Json = {
        name: np.array(axes.pop(name), object) for name in ("commit", "machine", "environment")
    }
    coordinates |= {name: _labels(values) for name, values in axes.items()}
    coordinates["date"] = ("commit", np.array([dates[commit] for commit in coordinates["commit"]], "M8[ms]"))
    history = xr.Dataset(variables, coordinates)
    return history.squeeze([name for name in ("machine", "environment") if history.sizes[name] == 1])


def _read(path: Path, keys: set[str] | None = None) -> Json:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as asv results: {error}") from None
    if not isinstance(content, dict) or content.get("version") != 2 or not content.keys() >= (keys or set()):
        raise InputError(f"{path} is not in version 2 of asv's format. `asv update` converts older results.")
    return content


def _rows(name: str, benchmark: Json, runs: list[Json]) -> list[tuple[Json, Json]]:
    """The runs that measured the current version of the benchmark, each with its row of results."""
    found: list[tuple[Json, Json]] = [
        (run, {"params": []} | dict(zip(run["result_columns"], run["results"][name], strict=False)))
        for run in runs
        if name in run["results"]
    ]
    current = [
        (run, row)
        for run, row in found
        if row.get("version") in (None, benchmark["version"])
        and len(row["params"]) == len(benchmark["params"])
    ]
    if len(current) < len(found):
        warnings.warn(
            f"{name} has been edited since {len(found) - len(current)} of its runs, which read as NaN.",
            stacklevel=4,
        )
    return current


def _variable(
    name: str, benchmark: Json, rows: list[tuple[Json, Json]], axes: dict[str, list[str]]
) -> xr.Variable:
    dimensions = ("commit", "machine", "environment", *benchmark["param_names"])
    places = [{label: place for place, label in enumerate(axes[dimension])} for dimension in dimensions]
    table = np.full([len(labels) for labels in places], np.nan)
    for run, row in rows:
        for values, result in zip(product(*row["params"]), row.get("result") or [], strict=False):
            labels = (run["commit_hash"], run["machine"], run["env_name"], *values)
            at = tuple(place[label] for place, label in zip(places, labels, strict=True))
            table[at] = np.nan if result is None else result
    return xr.Variable(dimensions, table, {"benchmark": name, "units": benchmark["unit"]})


def _labels(written: list[str]) -> Any:
    """Convert parameter values, which asv stores as their repr, back to numbers and strings."""
    values = []
    for text in written:
        try:
            value = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            value = text
        values.append(value if isinstance(value, str | int | float) else text)
    return np.array(values, object if any(isinstance(value, str) for value in values) else None)


def _in_commit_order(dates: dict[str, int], folder: Path) -> list[str]:
    """Sort commits by git's history where possible. asv records author dates, which a rebase leaves out of order."""
    commits = sorted(dates, key=dates.__getitem__)
    ordered = max((_known_to_git(commits, place) for place in (folder, Path())), key=len)
    if len(ordered) < len(commits) > 1:
        warnings.warn(
            f"{len(commits) - len(ordered)} of the {len(commits)} commits are not in a git repository at {folder} "
            "or in the current folder. They are placed by their authors' dates.",
            stacklevel=3,
        )
    known = iter(ordered)
    return [next(known) if commit in ordered else commit for commit in commits]


def _known_to_git(commits: list[str], place: Path) -> dict[str, None]:
    """The given commits that are in the repository at ``place``, parents first."""
    command = [
        "git",
        "-C",
        str(place),
        "rev-list",
        "--date-order",
        "--reverse",
        "--ignore-missing",
        "--stdin",
    ]
    hashes = "".join(f"{commit}\n" for commit in commits if commit.isalnum())
    survive_broken_pipes()
    try:
        listed = subprocess.run(command, input=hashes, capture_output=True, text=True).stdout.split()
    except OSError:
        return {}
    wanted = set(commits)
    return dict.fromkeys(commit for commit in listed if commit in wanted)
