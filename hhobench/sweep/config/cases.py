"""Expanding a pipeline's blocks into distinct cases, their keys, and the axes of the results."""

import itertools
import json
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from hhobench import __version__
from hhobench.errors import InputError, NotApplicable
from hhobench.mesh.spec import mesh_files, parse_family
from hhobench.parameters import Case, default_label
from hhobench.solvers.peers import check_solver_name, solver_version
from hhobench.solvers.steps import check_case
from hhobench.store.keys import code_version, key_of
from hhobench.store.meshes import file_identity
from hhobench.store.records import Label, Manifest, timestamp
from hhobench.sweep.config.pipeline import Block, Pipeline
from hhobench.sweep.messages import CaseSpec, MeshSource, Timing
from hhobench.sweep.provenance import commit

_ALWAYS_LABELLED = ("mesh", "degree", "preset")
# The valid values of these depend on the mesh and the machine, so an invalid one does not stop the run.
_NEVER_REJECTED = ("mesh", "levels", "solver")
Point = tuple[dict[str, Label], str]  # one combination of a block's values, and the key of its case


@dataclass(frozen=True)
class Sweep:
    pipeline: Pipeline
    manifest: Manifest
    specs: dict[str, CaseSpec]  # by key
    invalid: dict[str, NotApplicable]  # by key, for the cases whose values cannot go together
    points: list[list[Point]]  # for each block

    def reject_unusable_values(self, invalid: Mapping[str, NotApplicable]) -> None:
        """Raise if a value makes all of its cases in a block invalid."""
        for block, points in zip(self.pipeline.blocks, self.points, strict=True):
            at_fault = {invalid[key].parameter for _, key in points if key in invalid}
            for name in (name for name in block.values if name in at_fault and name not in _NEVER_REJECTED):
                usable = {labels[name] for labels, key in points if key not in invalid}
                for labels, key in points:
                    if labels[name] not in usable and invalid[key].parameter == name:
                        with self.pipeline.source.at(name, "cases", block.number):
                            raise invalid[key]


def _find_mesh(given: str, folder: Path) -> MeshSource:
    if family := parse_family(given):
        return MeshSource(family.text, family.text)
    # Operating systems differ in how they encode accents and separate folders.
    spellings = [given, *(unicodedata.normalize(form, given.replace("\\", "/")) for form in ("NFC", "NFD"))]
    paths = [folder / Path(spelling).expanduser() for spelling in spellings]
    path = next((path for path in paths if path.is_file()), paths[0])
    size = sum(file.stat().st_size for file in mesh_files(path))
    return MeshSource(given, file_identity(path), str(path), size)


def _label(value: Any) -> Label:
    if isinstance(value, MeshSource):
        return value.label
    return value if isinstance(value, int | float | str) else json.dumps(value, ensure_ascii=False)


def _manifest(pipeline: Pipeline, points: list[Point]) -> Manifest:
    """Place each case on the axes: the parameters that vary, or that were given as lists."""
    names = dict.fromkeys([*(name for block in pipeline.blocks for name in block.values), *_ALWAYS_LABELLED])
    columns = {name: [labels.get(name, default_label(name)) for labels, _ in points] for name in names}
    indexes = {name: {label: at for at, label in enumerate(dict.fromkeys(columns[name]))} for name in names}
    swept = [n for n in names if len(indexes[n]) > 1 or any(n in block.axes for block in pipeline.blocks)]
    placed = {tuple(indexes[n][columns[n][row]] for n in swept): key for row, (_, key) in enumerate(points)}
    return Manifest(
        name=pipeline.name,
        version=code_version(),
        hhobench=__version__,
        commit=commit(),
        started=timestamp(),
        axes={name: list(indexes[name]) for name in swept},
        fixed={name: columns[name][0] for name in names if name not in swept},
        keys=list(placed.values()),
        positions=[list(position) for position in placed],
    )


def expand(pipeline: Pipeline) -> Sweep:
    """List the cases, and make every check that is possible before a mesh is built."""
    specs: dict[str, CaseSpec] = {}
    invalid: dict[str, NotApplicable] = {}
    find_mesh, version_of = cache(_find_mesh), cache(solver_version)

    def resolve(name: str, value: Any) -> Any:
        if name == "mesh":
            if not isinstance(value, str):
                raise InputError(f"mesh must be a family or a file's path, not {value!r}.")
            return find_mesh(value, pipeline.source.folder)
        if name == "solver":
            value = check_solver_name(value)
            version_of(value)  # raises if the user's own solver cannot be imported
        return value

    def add_case(mesh: MeshSource, threads: int | None = None, **values: Any) -> str:
        timing = Timing(threads, pipeline.repeats, pipeline.exclusive)
        case, error = Case(mesh=mesh.path or mesh.identity, **values), None
        try:
            case = check_case(case)
        except NotApplicable as caught:
            error = NotApplicable(str(caught), caught.parameter)  # a copy, so as not to keep the traceback
        version = version_of(case.solver)
        key = key_of([vars(replace(case, mesh=mesh.identity)), code_version(), version, timing])
        specs.setdefault(key, CaseSpec(key, case, mesh, timing, version))
        if error:
            invalid[key] = error
        return key

    def points_of(block: Block) -> Iterator[Point]:
        choices = {}
        for name, values in block.values.items():
            with pipeline.source.at(name, "cases", block.number):
                choices[name] = [resolve(name, value) for value in values]
        with pipeline.source.at(None, "cases", block.number):
            for combination in itertools.product(*choices.values()):
                given = dict(zip(choices, combination, strict=True))
                yield {name: _label(value) for name, value in given.items()}, add_case(**given)

    points = [list(points_of(block)) for block in pipeline.blocks]
    sweep = Sweep(pipeline, _manifest(pipeline, list(itertools.chain(*points))), specs, invalid, points)
    sweep.reject_unusable_values(invalid)
    return sweep
