"""The classes that a store can hold, each under a permanent tag.

A store records a value's tag and version, never its module. So a change to a stored class needs at most one
line of `STORED_TYPES`:

- To store a new class, add a line with a new tag.
- To move or rename a class, edit its path and keep its tag.
- To add a field, give it a default. The table does not change.
- To remove, rename or reinterpret a field, append a migration, such as ``migrations=(without("field"),)``.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

Fields = dict[str, Any]
Migration = Callable[[Fields], Fields]


class StoredType(NamedTuple):
    """A dataclass or named tuple, and the steps that bring its older versions up to date."""

    # "module:Class". It is imported on first use, so that reading results alone does not load numba.
    path: str
    # The first turns the fields of version 1 into those of version 2, and so on. Only ever append to these.
    migrations: tuple[Migration, ...] = ()

    @property
    def version(self) -> int:
        return 1 + len(self.migrations)

    def load_class(self) -> Any:
        module, _, name = self.path.partition(":")
        return getattr(import_module(module), name)

    def migrate(self, fields: Fields, version: int) -> Fields:
        """Convert the fields of an older ``version`` to those of the current one."""
        for migration in self.migrations[version - 1 :]:
            fields = migration(fields)
        return fields


def without(*names: str) -> Migration:
    """The migration for a class that has lost these fields."""
    return lambda fields: {name: value for name, value in fields.items() if name not in names}


def renamed(**names: str) -> Migration:
    """The migration for fields that have new names, given as ``old="new"``."""
    return lambda fields: {names.get(name, name): value for name, value in fields.items()}


def _gather_survey(fields: Fields) -> Fields:
    """An outline's facts about the coefficient have moved into its survey."""
    facts = {name: fields[name] for name in ("anisotropic", "contrast") if name in fields}
    survey = STORED_TYPES["Survey"].load_class()(**facts)
    return without("anisotropic", "contrast", "fits_single")(fields) | {"survey": survey}


def _slip_as_partial(fields: Fields) -> Fields:
    """Slip faces are partly fixed ones, in the direction of the normal."""
    faces = fields["slip_faces"]
    directions = np.outer([0.0] * fields["dimension"] + [1.0], np.ones(len(faces)))
    return without("slip_faces")(fields) | {"partial_faces": faces, "directions": directions}


def _find_face_columns(fields: Fields) -> Fields:
    """In version 1, each cell's columns for its faces follow those for its own unknowns."""
    before = fields["bases"].shape[1] + 1
    columns = before + np.diff(fields["unknowns"].offsets) + 1

    def located(maps: Any) -> Any:
        return maps._replace(face_starts=maps.starts + np.append(np.diff(maps.starts) // columns * before, 0))

    return fields | {name: located(fields[name]) for name in ("stage", "potential")}


STORED_TYPES: dict[str, StoredType] = {
    "AlgebraicLevels": StoredType("hhobench.linalg.amg.levels:AlgebraicLevels"),
    "BlockMatrix": StoredType("hhobench.linalg.blocks:BlockMatrix"),
    "Border": StoredType("hhobench.linalg.border:Border"),
    "CellMaps": StoredType("hhobench.equations.transient.maps:CellMaps"),
    "CellPolynomial": StoredType("hhobench.problem.expressions.polynomials:CellPolynomial"),
    "CellUnknowns": StoredType("hhobench.equations.transient.maps:CellUnknowns"),
    "Coefficients": StoredType("hhobench.equations.diffusion.local:Coefficients"),
    "Conductances": StoredType("hhobench.geometry.conductance:Conductances"),
    "CurvedFaces": StoredType("hhobench.mesh.curved:CurvedFaces"),
    "Data": StoredType("hhobench.discretisation.assembly:Data"),
    "Diffusion": StoredType("hhobench.equations.diffusion.equation:Diffusion"),
    "DiffusionLoad": StoredType(
        "hhobench.equations.diffusion.load:DiffusionLoad",
        migrations=(renamed(walls="robin_moments", guess="robin_lifting"),),
    ),
    "Dissection": StoredType("hhobench.linalg.direct.dissection:Dissection"),
    "Elasticity": StoredType(
        "hhobench.equations.elasticity.equation:Elasticity", migrations=(_slip_as_partial,)
    ),
    "FaceSpace": StoredType("hhobench.discretisation.assembly:FaceSpace"),
    "FactorPlan": StoredType("hhobench.multigrid.factorising:FactorPlan"),
    "Flow": StoredType("hhobench.equations.transport.flows:Flow"),
    "FormEquation": StoredType("hhobench.equations.forms.equation:FormEquation"),
    "FormLoad": StoredType("hhobench.equations.forms.assembly:FormLoad"),
    "Hierarchy": StoredType("hhobench.multigrid.hierarchy:Hierarchy"),
    "LastAnswer": StoredType("hhobench.solvers.rounds:LastAnswer"),
    "Level": StoredType("hhobench.geometry.level:Level", migrations=(without("diffusion"),)),
    "Load": StoredType("hhobench.discretisation.assembly:Load"),
    "Mesh": StoredType("hhobench.mesh.mesh:Mesh"),
    "MixedMatrix": StoredType("hhobench.linalg.mixed:MixedMatrix"),
    "NavierStokes": StoredType("hhobench.equations.navier_stokes.equation:NavierStokes"),
    "Operator": StoredType("hhobench.discretisation.assembly:Operator"),
    "Outline": StoredType("hhobench.multigrid.outline:Outline", migrations=(_gather_survey,)),
    "OwnEquation": StoredType("hhobench.equations.forms.own:OwnEquation"),
    "Piece": StoredType("hhobench.mesh.piece:Piece"),
    "Pressures": StoredType("hhobench.discretisation.vector_operator:Pressures"),
    "RankPart": StoredType("hhobench.store.by_rank:RankPart"),
    "Reference": StoredType("hhobench.mesh.refined:Reference"),
    "RefinedMesh": StoredType("hhobench.mesh.refined:RefinedMesh"),
    "RigidTransfer": StoredType("hhobench.multigrid.coarsening.rigid_transfer:RigidTransfer"),
    "Round": StoredType("hhobench.solvers.rounds:Round"),
    "Scheme": StoredType("hhobench.discretisation.scheme:Scheme"),
    "Slip": StoredType(
        "hhobench.discretisation.vector_faces:PartlyFixed", migrations=(renamed(tangential="free"),)
    ),
    "StageMaps": StoredType(
        "hhobench.equations.transient.assembly:StageMaps", migrations=(_find_face_columns,)
    ),
    "Stokes": StoredType("hhobench.equations.elasticity.equation:Stokes", migrations=(_slip_as_partial,)),
    "Survey": StoredType("hhobench.multigrid.survey:Survey", migrations=(without("peclet"),)),
    "Term": StoredType("hhobench.store.by_rank:Term"),
    "Transfer": StoredType("hhobench.multigrid.transfer:Transfer"),
    "Transport": StoredType("hhobench.equations.transport.equation:Transport"),
    "VectorLoad": StoredType(
        "hhobench.equations.elasticity.load:VectorLoad", migrations=(renamed(deflation="tolerance_scale"),)
    ),
    "VectorOperator": StoredType(
        "hhobench.discretisation.vector_operator:VectorOperator", migrations=(renamed(slip="partly_fixed"),)
    ),
    "VectorSpace": StoredType(
        "hhobench.discretisation.vector_faces:VectorSpace", migrations=(renamed(slip="partly_fixed"),)
    ),
}
