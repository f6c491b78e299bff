"""The solver's settings: what the user gave, and the preset's choice for the rest."""

from dataclasses import dataclass, fields
from typing import Any

from hhobench.discretisation.scheme import CONSTANT_FACES, Scheme
from hhobench.errors import NotApplicable
from hhobench.mesh.mesh import Mesh
from hhobench.mesh.spec import parse_family
from hhobench.parameters import Case
from hhobench.solvers.outline import Outline

_PUBLISHED_AGGLOMERATION = {
    "cartesian2d": "blocks",
    "cartesian3d": "blocks",
    "reptile": "tiles",
    "voronoi": "linkage",
}
# With `levels = "auto"`, a level is small enough to be the last with at most a hundredth of the finest level's
# faces, or the nearer of these bounds. By dimension.
_COARSEST_FACES = {2: (400, 2000), 3: (200, 1000)}
# Past this contrast, modes that cling to the corners of materials need more smoothing.
_HIGH_CONTRAST = 100


@dataclass(frozen=True)
class Settings:
    """Every parameter of the discretisation and the multigrid, decided."""

    stabilisation: str
    face_space: str
    tau: float | str | None
    levels: int
    coarse_space: str
    coarse_degree: int
    prolongation: str
    smoother: str
    relaxation: str
    smoothing_steps: int
    damping: float | str
    cycle: str
    precision: str
    krylov: str


def agglomeration_of(case: Case) -> Any:
    if case.agglomeration is not None:
        return case.agglomeration
    if case.preset != "published":
        return "auto"
    if isinstance(case.mesh, Mesh):
        return _PUBLISHED_AGGLOMERATION.get(case.mesh.family, "auto")
    family = parse_family(case.mesh) if isinstance(case.mesh, str) else None
    return _PUBLISHED_AGGLOMERATION.get(family.name if family else "", "auto")


def automatic_levels(outline: Outline) -> int:
    least, most = _COARSEST_FACES[outline.dimension]
    limit = min(max(outline.faces[0] // 100, least), most)
    small = (level for level, faces in enumerate(outline.faces[1:], 2) if faces <= limit)
    return next(small, len(outline.faces))


def _preset_values(case: Case, outline: Outline) -> dict[str, Any]:
    """The preset's choices, bent to suit what the user gave."""
    published, hdg = case.preset == "published", case.method == "hdg"
    weak_penalty = hdg and case.tau != "1/h"
    additive = case.relaxation == "additive" or (
        published and not case.relaxation and case.smoother != "auto"
    )
    smoother = case.smoother or ("face" if additive or published else "cell" if weak_penalty else "auto")
    polynomial = published or case.coarse_degree is not None or case.face_space is not None
    coarse_space = case.coarse_space or ("polynomial" if polynomial else "constant")
    hard = outline.contrast > _HIGH_CONTRAST
    steps = (5 if hard else 3) if smoother in ("auto", "face") else (2 if hard or weak_penalty else 1)
    if case.method != "hho":
        face_space = "full"
    else:
        face_space = "vector" if published else "full" if outline.anisotropic else "gradient"
    return {
        "stabilisation": "diameter",
        "face_space": face_space,
        "tau": 1.0 if hdg else None,
        "levels": "auto",
        "coarse_space": coarse_space,
        "coarse_degree": 0
        if coarse_space == "constant"
        else case.degree
        if published
        else min(case.degree, 1),
        "prolongation": "reconstruction",
        "smoother": smoother,
        "relaxation": "additive" if additive else "multiplicative",
        "smoothing_steps": 5 if published else steps,
        "damping": 0.2
        if published and additive
        else "auto"
        if additive
        else 1.3
        if smoother == "auto"
        else 1.0,
        "cycle": "variable-v" if hard and not published else "v",
        "precision": "double" if published else "auto",
        "krylov": "fgmres" if published else "cg",
    }


def resolve(case: Case, outline: Outline) -> Settings:
    given = {entry.name: getattr(case, entry.name) for entry in fields(Settings)}
    chosen = _preset_values(case, outline) | {
        name: value for name, value in given.items() if value is not None
    }
    if case.solver != "multigrid":
        chosen["levels"] = 1
    elif chosen["levels"] == "auto":
        chosen["levels"] = automatic_levels(outline)
    elif chosen["levels"] > len(outline.cells):
        sizes = ", ".join(map(str, outline.cells))
        raise NotApplicable(
            f"levels = {case.levels} is more than this mesh allows: it has {len(outline.cells)}, of {sizes} cells."
        )
    if chosen["face_space"] == "gradient" and outline.anisotropic and outline.warped:
        raise NotApplicable(
            "face_space 'gradient' cannot hold a tensor's flux through warped faces. Use 'full'."
        )
    if chosen["precision"] == "auto":
        chosen["precision"] = "single" if outline.fits_single else "double"
    return Settings(**chosen)


def schemes_of(case: Case, settings: Settings) -> tuple[Scheme, Scheme]:
    """The discretisations of the finest level and of the others."""
    weight = settings.tau if isinstance(settings.tau, float) else settings.stabilisation
    finest = Scheme(case.degree, case.method, settings.face_space, weight)
    if settings.coarse_space == "constant":
        return finest, CONSTANT_FACES
    return finest, Scheme(settings.coarse_degree, "hho", settings.face_space, settings.stabilisation)
