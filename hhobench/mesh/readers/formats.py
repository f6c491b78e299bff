"""The table of mesh file formats. To add one, write its reader and give it a row in `FORMATS`.

Readers are imported on first use, so that checking a path loads neither NumPy nor numba.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from hhobench.errors import InputError
from hhobench.mesh.readers import companions
from hhobench.mesh.readers.text import as_utf8, plain, refuse_placeholder, unpacked

if TYPE_CHECKING:
    from hhobench.mesh.elements import Elements


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: str  # in lower case, with spaces between them
    reader: str  # a function of a module of this package, from a path to `Elements`
    signature: bytes = b"(?!)"  # a pattern that the start of such a file matches, in any letter case
    files: Callable[[Path], list[Path]] = companions.single_file  # all the files, from the one that was named
    distinct: bool = True  # whether the signature is enough to know the format under any suffix

    def read(self, path: Path) -> Elements:
        module, function = self.reader.split(".")
        return getattr(import_module(f"hhobench.mesh.readers.{module}"), function)(path)


_COMMENTS = rb"\A(?:\s|[#%][^\n]*)*+"
_HDF5 = rb"(?s)\A\x89HDF.*"
_OPENFOAM = Format("OpenFOAM", ".foam", "openfoam.read_openfoam", files=companions.foam_files)
# Among formats with one suffix, the first is the default.
FORMATS = (
    Format(
        "Gmsh",
        ".msh .gmsh .msh1 .msh2 .msh22 .msh4 .msh41",
        "gmsh.read_gmsh",
        rb"\A\s*\$(meshformat|nod\b|comments)",
    ),
    Format("Fluent", ".msh .cas", "fluent.read_fluent", rb"\A\s*\((0|1|2|4|10)[\s(\"]"),
    Format("FreeFem", ".msh", "freefem.read_freefem", rb"\A\s*\d+\s+\d+\s+\d+[ \t]*\n", distinct=False),
    Format(
        "VTK XML",
        ".vtu .vtp .vts .vtr .vti .pvtu .pvtp .pvts .pvtr .pvti .vtm .pvd",
        "vtk_xml.read_vtk_xml",
        rb"(?s)\A\s*(?=<).{0,2000}<VTKFile",
        companions.vtk_xml_files,
    ),
    Format("legacy VTK", ".vtk", "vtk.read_vtk", rb"\A\s*#\s*vtk\s+datafile"),
    Format("VTKHDF", ".vtkhdf .hdf", "vtk_wheel.read_vtkhdf", _HDF5 + b"VTKHDF"),
    Format("Medit", ".mesh", "medit.read_medit", _COMMENTS + b"MeshVersionFormatted"),
    Format("MFEM", ".mesh .mfem", "mfem.read_mfem", rb"\A\s*MFEM "),
    Format("OFF", ".off", "polytopal.read_off", _COMMENTS + rb"c?n?off\s+\d"),
    Format("FVCA typ2", ".typ2", "polytopal.read_typ2", rb"\A\s*vertices\s+\d+\s"),
    Format(
        "RF, TetGen or Triangle", ".node .ele", "node_ele.read_node_ele", files=companions.node_and_ele_files
    ),
    Format(
        "Abaqus",
        ".inp",
        "abaqus.read_abaqus",
        rb"(?m)^[ \t]*\*(heading|node|part|include)[ \t]*(,|$)",
        lambda file: companions.abaqus_deck(file).files(),
    ),
    Format("UCD", ".inp .avs .ucd", "ucd.read_ucd", _COMMENTS + rb"\d+([ \t]+\d+){4}\s", distinct=False),
    Format(
        "Tecplot", ".dat .tec .plt", "tecplot.read_tecplot", _COMMENTS + rb"(title|variables|filetype)\s*="
    ),
    Format(
        "Nastran",
        ".bdf .nas .fem .bulk .dat",
        "nastran.read_nastran",
        rb"(?m)^(begin +bulk|grid\*?[ \t,]+\d+[ \t,])",
        lambda file: companions.nastran_deck(file).files(),
    ),
    Format("SU2", ".su2", "su2.read_su2", _COMMENTS + rb"(ndime|nzone)\s*="),
    Format("Netgen", ".vol", "netgen.read_netgen", _COMMENTS + rb"mesh3d\s"),
    Format("UNV", ".unv", "unv.read_unv", rb"\A\s*-1\s+(151|164|2411|2420)\s"),
    Format("Kratos", ".mdpa", "kratos.read_kratos", rb"(?m)^begin (modelpartdata|nodes)\b"),
    Format("OBJ", ".obj", "obj.read_obj", rb"(?m)(^v( +[-+.\deE]+){3} *\n){3}"),
    Format(
        "DOLFIN XML",
        ".xml",
        "dolfin.read_dolfin",
        rb"(?s)\A\s*(?=<).{0,2000}<dolfin",
        companions.dolfin_files,
    ),
    Format("XDMF", ".xdmf .xmf", "xdmf.read_xdmf", rb"(?s)\A\s*(?=<).{0,2000}<Xdmf", companions.xdmf_files),
    Format(
        "Exodus",
        ".exo .e .ex2 .exii .exoii .g .gen",
        "exodus.read_exodus",
        rb"(?s)\A(CDF|\x89HDF).*num_el_blk",
    ),
    Format("MED", ".med .rmed .mmed", "med.read_med", _HDF5 + b"INFOS_GENERALES"),
    Format("CGNS", ".cgns", "vtk_wheel.read_cgns", rb"(?s)\A(\x89HDF.*CGNSLibraryVersion|.{4}ADF Database)"),
    _OPENFOAM,
    Format("binary Medit", ".meshb", "meshio_formats.read_meshb"),
    Format("FLAC3D", ".f3grid", "meshio_formats.read_flac3d"),
    Format("H5M", ".h5m", "meshio_formats.read_h5m"),
    Format("HMF", ".hmf", "meshio_formats.read_hmf"),
    Format("Permas", ".post .dato", "meshio_formats.read_permas", rb"(?m)^\$enter +component"),
    Format("PLY", ".ply", "meshio_formats.read_ply", rb"\Aply\s+(format|comment)"),
    Format("STL", ".stl", "meshio_formats.read_stl", rb"\A\s*solid[^\n]*\s+facet"),
    Format("UGRID", ".ugrid", "meshio_formats.read_ugrid"),
    Format("WKT", ".wkt", "meshio_formats.read_wkt", rb"\A\s*TIN\s*\("),
)

_EXPORT = "Export the mesh as Gmsh, VTU or another format that is read."
# Files that are taken for meshes, and that are not read: what each is, and what to do.
_OTHERS = {
    rb"\A#!TDV": "Tecplot's binary format. Save it as text, or as VTU from ParaView.",
    rb"\A#!SZPLT": "Tecplot's SZL format. Save it as text.",
    rb"\A\s*CONTROL INFO": f"Gambit's neutral format. {_EXPORT}",
    rb"(?m)^\*keyword\b": f"an LS-DYNA deck. {_EXPORT}",
    rb"(?m)^(/prep7|nblock,)": f"an ANSYS APDL file. {_EXPORT}",
    rb"\A# Created by COMSOL": "COMSOL's own format. Export the mesh as Nastran.",
    rb"\A\s*MESH\s+(\"[^\"]*\"\s+)?dimension\s+\d\s+ElemType": f"GiD's format. {_EXPORT}",
    _COMMENTS + rb"FORMAT\s+type:\s*ensight": "an EnSight case. Save it as VTU from ParaView.",
    rb"\AISO-10303-21": "a STEP model, which has no mesh. Mesh it first, as with Gmsh.",
    rb"(?m)^\s*(SetFactory\(|Point\s*\(\w+\)\s*=\s*\{)": "a Gmsh script, which has no mesh. Run gmsh on it.",
    rb"\A\s*<(!doctype html|html)": "a web page. Download the raw file.",
    rb"\A(PK\x03\x04|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd)": "an archive. Unpack it first: only gzip is read.",
}


def formats_of(path: str | os.PathLike[str]) -> list[Format]:
    """The formats that a file's name stands for, in any letter case. Any may be compressed, as NAME.gz."""
    name = Path(path).name.lower().removesuffix(".gz")
    if name == "owner" or companions.is_foam_folder(Path(path)):
        return [_OPENFOAM]
    return [known for known in FORMATS if name.endswith(tuple(known.suffixes.split()))]


def format_of(path: Path) -> Format:
    """The format of a file that exists. Its content decides where the suffix has several, or is wrong."""
    named = formats_of(path)
    if named == [_OPENFOAM]:
        return _OPENFOAM
    head = as_utf8(unpacked(path, 2**16))
    head = head if b"\0" in head else plain(head)
    for known in named:
        if re.search(known.signature, head, re.IGNORECASE):
            return known
    for signature, what in _OTHERS.items():
        if re.search(signature, head, re.IGNORECASE):
            raise InputError(f"this is {what}")
    alike = [known for known in FORMATS if known.distinct and re.search(known.signature, head, re.IGNORECASE)]
    if named:
        return (alike or named)[0]
    if head:
        refuse_placeholder(head)
    advice = "Nor does its content look like one. docs/meshes.md lists the formats."
    if alike:
        advice = f"Its content looks like {alike[0].name}: if so, rename it to end in {alike[0].suffixes.split()[0]}."
    suffix = Path(re.sub(r"(?i)\.gz$", "", path.name)).suffix
    raise InputError(f"the suffix {suffix!r} is not that of a known mesh format. {advice}")
