"""A pipeline's blocks as distinct cases with their keys, and as the axes of a Dataset."""

import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from hhobench import __version__
from hhobench.errors import InputError, NotApplicable
from hhobench.parameters import Case, default_label
from hhobench.solvers.peers import check_solver_name, solver_version
from hhobench.solvers.steps import check_case
from hhobench.store.keys import code_version, key_of
from hhobench.store.records import Label, Manifest, timestamp
from hhobench.sweep.jobs import MeshSource, Subject, Timing
from hhobench.sweep.meshes import find_mesh
from hhobench.sweep.pipeline import Block, Pipeline
from hhobench.sweep.provenance import commit

_ALWAYS_LABELLED = ("mesh", "degree", "preset")
# What these can be depends on the mesh and the machine, so no value of them is a mistake.
_NEVER_MISTAKEN = ("mesh", "levels", "solver")
Point = dict[str, Label]


@dataclass(frozen=True)
class Sweep:
    pipeline: Pipeline
    manifest: Manifest
    subjects: dict[str, Subject]
    refusals: dict[str, str]  # why each case that cannot exist cannot
    points: list[list[tuple[Point, str]]]  # of each block, with their keys

    def check_for_mistakes(self, refusals: Mapping[str, str]) -> None:
        """Refuse a value that is the cause of every case that has it in its block being impossible."""
        for block, points in zip(self.pipeline.blocks, self.points, strict=True):
            # A refusal starts with the name of the parameter at fault.
            blamed = {refusals[key].split()[0] for _, key in points if key in refusals}
            for name in (name for name in block.values if name in blamed and name not in _NEVER_MISTAKEN):
                possible = {point[name] for point, key in points if key not in refusals}
                for point, key in points:
                    if point[name] not in possible and refusals[key].split()[0] == name:
                        with self.pipeline.source.at(name, "cases", block.number):
                            raise InputError(refusals[key])


def _label(value: Any) -> Label:
    if isinstance(value, MeshSource):
        return value.label
    return value if isinstance(value, int | float | str) else json.dumps(value, ensure_ascii=False)


class _Expander:
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.subjects: dict[str, Subject] = {}
        self.refusals: dict[str, str] = {}
        self._find_mesh = cache(lambda given: find_mesh(given, pipeline.source.folder))
        self._solver_version = cache(solver_version)

    def _resolved(self, name: str, value: Any) -> Any:
        if name == "mesh":
            if not isinstance(value, str):
                raise InputError(f"mesh must be a family or a file's path, not {value!r}.")
            return self._find_mesh(value)
        if name == "solver":
            value = check_solver_name(value)
            self._solver_version(value)
        return value

    def _add(self, given: dict[str, Any]) -> str:
        mesh = given.pop("mesh")
        timing = Timing(given.pop("threads", None), self.pipeline.repeats, self.pipeline.exclusive)
        case, refusal = Case(mesh=mesh.path or mesh.identity, **given), None
        try:
            case = check_case(case)
        except NotApplicable as error:
            refusal = str(error)
        version = self._solver_version(case.solver)
        key = key_of([vars(replace(case, mesh=mesh.identity)), code_version(), version, timing])
        self.subjects.setdefault(key, Subject(key, case, mesh, timing, version))
        if refusal:
            self.refusals[key] = refusal
        return key

    def expand(self, block: Block) -> list[tuple[Point, str]]:
        source = self.pipeline.source
        choices = {}
        for name, values in block.values.items():
            with source.at(name, "cases", block.number):
                resolved = [self._resolved(name, value) for value in values]
            choices[name] = [(_label(value), value) for value in resolved]
        points = []
        try:
            for chosen in itertools.product(*choices.values()):
                labels, given = (dict(zip(choices, part, strict=True)) for part in zip(*chosen, strict=True))
                points.append((labels, self._add(given)))
        except InputError as error:
            with source.at(str(error).split()[0].rstrip(":"), "cases", block.number):
                raise
        return points


def expand(pipeline: Pipeline) -> Sweep:
    """Make every check that needs no mesh to be built."""
    expander = _Expander(pipeline)
    points = [expander.expand(block) for block in pipeline.blocks]
    every = [entry for block in points for entry in block]
    names = dict.fromkeys([*(name for block in pipeline.blocks for name in block.values), *_ALWAYS_LABELLED])
    columns = {name: [point.get(name, default_label(name)) for point, _ in every] for name in names}
    indexes = {name: {label: at for at, label in enumerate(dict.fromkeys(columns[name]))} for name in names}
    swept = [n for n in names if len(indexes[n]) > 1 or any(n in block.axes for block in pipeline.blocks)]
    placed = {tuple(indexes[n][columns[n][row]] for n in swept): key for row, (_, key) in enumerate(every)}
    manifest = Manifest(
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
    sweep = Sweep(pipeline, manifest, expander.subjects, expander.refusals, points)
    sweep.check_for_mistakes(sweep.refusals)
    return sweep
