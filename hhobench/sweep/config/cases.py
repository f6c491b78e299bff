"""Expanding a pipeline's blocks into distinct cases, their keys, and the axes of the results.

A pipeline may have a million cases. So a case is only a tuple of shared choices until its `CaseSpec` is asked for,
and each check runs once for all the cases that agree in what it reads.
"""

import hashlib
import itertools
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter, itemgetter
from typing import Any

from hhobench import __version__
from hhobench.errors import InputError, NotApplicable
from hhobench.parameters import (
    EXPRESSION_PARAMETERS,
    PARAMETERS,
    Case,
    check_combination,
    default_label,
    with_solver_named,
)
from hhobench.runtime.user_code import is_reference
from hhobench.solvers.spreadable import PETSC_PEERS, is_spreadable
from hhobench.solvers.steps import check_case
from hhobench.store.keys import code_version
from hhobench.store.records import CONSTANT, Label, Manifest, timestamp
from hhobench.sweep.config.blocks import Block, key_of_name
from hhobench.sweep.config.choices import OWN_CODE, Choice, Choices
from hhobench.sweep.config.pipeline import Pipeline
from hhobench.sweep.messages import CaseSpec, Timing
from hhobench.sweep.provenance import commit

# The keys that give the problem's data.
DATA = (*EXPRESSION_PARAMETERS, "quantities", "constants", "fields")
# Numbers that change neither the validity of a case nor its size.
TUNING = (
    *("damping", "drop_tolerance", "smoothing_steps", "vertex_cycles"),
    *("rtol", "max_iterations", "threads"),
)
# The settings of the multigrid. No check of the problem reads them.
_MULTIGRID = (
    *("preset", "levels", "agglomeration", "coarse_space", "coarse_degree", "prolongation"),
    *("coarse_operator", "degree_coarsening"),
    *("smoother", "relaxation", "cycle", "precision", "krylov", *TUNING),
)
_ALWAYS_LABELLED = ("mesh", "degree", "preset")
# The valid values of these depend on the mesh and the machine, so an invalid one does not stop the run.
_NEVER_REJECTED = ("mesh", "levels", "solver")
# In a block with more cases, expressions are checked beforehand with the first value of each constant only.
_MOST_CHECKED = 5000
Point = tuple[Choice, ...]  # one combination of a block's values


@dataclass(frozen=True)
class Grid:
    """The cases of one block."""

    block: Block
    points: list[Point]
    keys: list[str]

    def column(self, name: str) -> list[Choice]:
        return list(map(itemgetter(self.block.names.index(name)), self.points))

    def classes(self, ignored: Collection[str], by_dimension: bool = False) -> Iterable[Hashable]:
        """For each case, a value shared by the cases that differ only in these keys, or in meshes of one dimension."""
        kept = [at for at, name in enumerate(self.block.names) if key_of_name(name) not in ignored]
        if not by_dimension:
            return map(itemgetter(*kept, kept[0]), self.points)  # With one index it would give no tuple.
        kept.remove(self.block.names.index("mesh"))
        columns: list[Iterable[Hashable]] = [[mesh.value.dimension for mesh in self.column("mesh")]]
        if "damping" in self.block.names:  # Its word can be invalid where a number is not.
            columns.append([choice.value == "auto" for choice in self.column("damping")])
        return zip(*columns, *([map(itemgetter(*kept), self.points)] if kept else []), strict=True)


def _case(point: Point, ignored: Collection[str] = ()) -> Case:
    values: dict[str, Any] = {}
    for choice in point:
        if choice.name == "mesh":
            values["mesh"] = choice.value.path or choice.value.identity
        elif choice.name.startswith(CONSTANT):
            values.setdefault("constants", {})[choice.name.removeprefix(CONSTANT)] = choice.value
        elif choice.name not in ("threads", "label", *ignored):
            values[choice.name] = choice.value
    return Case(**with_solver_named(values))


@dataclass(frozen=True)
class Specs(Mapping[str, CaseSpec]):
    """The distinct cases, by key."""

    points: dict[str, Point]
    repeats: int
    exclusive: bool

    def __getitem__(self, key: str) -> CaseSpec:
        given = {choice.name: choice for choice in self.points[key]}
        # A study of ranks compares with one rank on one thread.
        threads = given["threads"].value if "threads" in given else 1 if "ranks" in given else None
        return CaseSpec(
            key,
            case := _case(self.points[key]),
            given["mesh"].value,
            Timing(threads, self.repeats, self.exclusive),
            given["solver"].version if "solver" in given else "",
            tuple((name, given[name].version) for name in OWN_CODE if name in given and given[name].version),
            tuple(name for name, choice in given.items() if choice.has_arrays),
            "refinements" in given,
            case.ranks if is_spreadable(case) or case.solver in PETSC_PEERS else 1,
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)


@dataclass(frozen=True)
class Sweep:
    pipeline: Pipeline
    manifest: Manifest
    specs: Specs
    invalid: dict[str, NotApplicable]  # by key, for the cases whose values cannot go together
    grids: list[Grid]
    has_own_code: bool

    def reject_unusable_values(self, invalid: Mapping[str, NotApplicable]) -> None:
        """Raise if a value makes all of its cases in a ``[[cases]]`` table invalid."""
        for number, parts in itertools.groupby(self.grids if invalid else (), attrgetter("block.number")):
            grids = list(parts)
            at_fault = {invalid[key].parameter for grid in grids for key in grid.keys if key in invalid}
            for name in grids[0].block.names:
                if name not in at_fault or name in _NEVER_REJECTED:
                    continue
                cases = [case for grid in grids for case in zip(grid.column(name), grid.keys, strict=True)]
                usable = {choice.label for choice, key in cases if key not in invalid}
                for choice, key in cases:
                    if choice.label not in usable and invalid[key].parameter == name:
                        with self.pipeline.source.at(name, "cases", number):
                            raise invalid[key]


def _grid(pipeline: Pipeline, block: Block, choices: Choices) -> Grid:
    constants = {name.removeprefix(CONSTANT).lower() for name in block.names if name.startswith(CONSTANT)}
    points: list[Point] = [()]
    for axis in block.axes:
        columns = []
        for name, values in zip(axis.names, zip(*axis.rows, strict=True), strict=True):
            with pipeline.source.at(key_of_name(name), "cases", block.number):
                columns.append([choices.make(name, value, constants) for value in values])
        rows = list(zip(*columns, strict=True))
        points = [point + row for point in points for row in rows]
    start, identity = f"{code_version()} {pipeline.repeats} {pipeline.exclusive}\n", attrgetter("identity")
    texts = (start + "".join(sorted(map(identity, point))) for point in points)
    return Grid(block, points, [hashlib.sha256(text.encode()).hexdigest()[:32] for text in texts])


def _invalid_cases(grid: Grid, mixes_equations: bool) -> dict[str, NotApplicable]:
    """Make every check that is possible before a mesh is built."""
    mesh = grid.block.names.index("mesh")

    def check_settings(point: Point) -> None:
        check_combination(_case(point), point[mesh].value.dimension)

    def check_problem(point: Point) -> None:
        try:
            check_case(_case(point, _MULTIGRID))
        except InputError as error:
            # A vector that is wrong for one of a table's equations may be right for another.
            at_fault = PARAMETERS.get(error.parameter or "")
            if mixes_equations and at_fault and at_fault.vector:
                raise NotApplicable(str(error), error.parameter) from None
            raise

    invalid: dict[str, NotApplicable] = {}

    def apply(check: Callable[[Point], None], ignored: Collection[str]) -> None:
        errors: dict[Hashable, NotApplicable | None] = {}
        for alike, point, key in zip(grid.classes(ignored, True), grid.points, grid.keys, strict=True):
            if key in invalid:
                continue
            if alike not in errors:
                errors[alike] = None
                try:
                    check(point)
                except NotApplicable as caught:  # Copy it, so as not to keep the traceback.
                    errors[alike] = NotApplicable(str(caught), caught.parameter)
            if error := errors[alike]:
                invalid[key] = error

    apply(check_settings, (*DATA, *TUNING))
    apply(check_problem, (*_MULTIGRID, *["constants"] * (len(grid.points) > _MOST_CHECKED)))
    return invalid


def _together(axes: Iterable[Sequence[str]]) -> list[list[str]]:
    """The names that share a dimension. Groups of different blocks are joined if they have a name in common."""
    groups: list[list[str]] = []
    for names in (names for names in axes if len(names) > 1):
        joined = [name for group in groups if not set(group).isdisjoint(names) for name in group]
        groups = [group for group in groups if set(group).isdisjoint(names)]
        groups.append(list(dict.fromkeys([*joined, *names])))
    return groups


def _decided_by_label(columns: Mapping[str, list[int]]) -> list[str]:
    """``label``, and the axes that have one value for each label. As separate dimensions they would be mostly empty."""
    if not (labels := columns.get("label")):
        return []
    count = len(set(labels))
    return [
        name
        for name, at in columns.items()
        if name != "mesh" and len(set(zip(labels, at, strict=True))) == count
    ]


def _label_where_left_out(name: str, grids: list[Grid], apart: bool) -> Label:
    """The default's label, unless a case that differs has it too: ``rtol = 1e-8`` is stricter than no ``rtol``."""
    label: Label = "" if name == "label" else default_label(name)
    if all(name in grid.block.names for grid in grids) or (name == "solver" and not apart):
        return label
    given = (choice for grid in grids if name in grid.block.names for choice in grid.column(name))
    return "default" if any(choice.identity and choice.label == label for choice in given) else label


def _manifest(pipeline: Pipeline, grids: list[Grid], solvers_apart: bool = False) -> Manifest:
    """Place each case on the axes: the parameters that vary, or that were given as lists."""
    names = dict.fromkeys([*(name for block in pipeline.blocks for name in block.names), *_ALWAYS_LABELLED])
    names = dict.fromkeys(sorted(names, key=lambda name: name != "label"))
    listed = {name for block in pipeline.blocks for axis in block.axes if axis.swept for name in axis.names}
    axes: dict[str, list[Label]] = {}
    fixed: dict[str, Label] = {}
    columns: dict[str, list[int]] = {}
    for name in names:
        labels: list[Label] = []
        left_out = _label_where_left_out(name, grids, solvers_apart)
        for grid in grids:
            given = name in grid.block.names
            labels += map(attrgetter("label"), grid.column(name)) if given else [left_out] * len(grid.keys)
        index = {label: at for at, label in enumerate(dict.fromkeys(labels))}
        if len(index) > 1 or name in listed:
            axes[name] = list(index)
            columns[name] = list(map(index.__getitem__, labels))
        else:
            fixed[name] = labels[0]
    keys = [key for grid in grids for key in grid.keys]
    placed = dict(zip(zip(*columns.values(), strict=True), keys, strict=True)) if columns else {(): keys[0]}
    # The default solver shares the label "multigrid" with the multigrid by name, unless that would hide a case.
    if len(placed) < len(set(keys)) and not solvers_apart:
        return _manifest(pipeline, grids, solvers_apart=True)
    zipped = [axis.names for block in pipeline.blocks for axis in block.axes]
    return Manifest(
        name=pipeline.name,
        version=code_version(),
        hhobench=__version__,
        commit=commit(),
        started=timestamp(),
        axes=axes,
        fixed=fixed,
        keys=list(placed.values()),
        positions=list(map(list, placed)),
        together=_together([*zipped, _decided_by_label(columns)]),
    )


def expand(pipeline: Pipeline) -> Sweep:
    """List the cases, and check them."""
    choices, numbers = Choices(pipeline.source.folder), [block.number for block in pipeline.blocks]
    grids: list[Grid] = []
    points: dict[str, Point] = {}
    invalid: dict[str, NotApplicable] = {}
    for block in pipeline.blocks:
        grids.append(grid := _grid(pipeline, block, choices))
        points |= dict(zip(grid.keys, grid.points, strict=True))
        with pipeline.source.at(None, "cases", block.number):
            invalid |= _invalid_cases(grid, mixes_equations=numbers.count(block.number) > 1)
    has_own_code = any(
        is_reference(choice.value)
        for grid in grids
        for name in {"solver", *OWN_CODE}.intersection(grid.block.names)
        for choice in set(grid.column(name))
    )
    specs = Specs(points, pipeline.repeats, pipeline.exclusive)
    sweep = Sweep(pipeline, _manifest(pipeline, grids), specs, invalid, grids, has_own_code)
    sweep.reject_unusable_values(invalid)
    return sweep
