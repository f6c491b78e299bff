"""Reading, checking and agglomerating a Gmsh file of a million triangles; and refusing absurd input.

    python benchmarks/targets/large_mesh.py [--triangles 1000000]

The target is 30 s and 2 GB. Each file is read in a new process, after a small one has compiled the kernels.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hhobench


def write_files(folder: Path, triangles: int) -> None:
    """The Delaunay triangles of a jittered grid, in Qhull's order, in each of Gmsh's formats."""
    import meshio
    import numpy as np
    from scipy.spatial import Delaunay

    side = round((triangles / 2) ** 0.5)
    points = np.indices((side + 1, side + 1)).reshape(2, -1).T.astype(float)
    inner = ((points > 0) & (points < side)).all(axis=1)
    points[inner] += np.random.default_rng(0).uniform(-0.35, 0.35, (inner.sum(), 2))
    cells = Delaunay(points).simplices
    ones = [np.ones(len(cells), int)]
    points = np.pad(points / side, [(0, 0), (0, 1)])
    mesh = meshio.Mesh(
        points, [("triangle", cells)], cell_data={"gmsh:physical": ones, "gmsh:geometrical": ones}
    )
    for version in ("2.2", "4.1"):
        for form in ("text", "binary"):
            meshio.gmsh.write(folder / f"{version}-{form}.msh", mesh, version, binary=form == "binary")


def peak_gb() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def measure(path: Path) -> None:
    start, cpu = time.perf_counter(), time.process_time()
    mesh = hhobench.load_mesh(path)
    read, cpu, memory = time.perf_counter() - start, time.process_time() - cpu, peak_gb()
    agglomeration = hhobench.setup(mesh, degree=0).seconds["agglomeration"]
    print(
        f"{path.name:15} {mesh.n_cells:,} cells: read and checked in {read:.1f} s ({cpu:.1f} CPU-s) and "
        f"{memory:.2f} GB; agglomerated in {agglomeration:.1f} s; the whole set-up at degree 0 ends at "
        f"{time.perf_counter() - start:.1f} s and {peak_gb():.2f} GB"
    )


def refuse(mesh: str) -> None:
    start = time.perf_counter()
    try:
        hhobench.load_mesh(mesh)
    except hhobench.InputError as error:
        print(f"refused in {time.perf_counter() - start:.2f} s: {error}")
    else:
        sys.exit(f"{mesh} was not refused.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, default=1_000_000)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--read", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        return write_files(options.write, options.triangles)
    if options.read:
        return measure(options.read)
    with tempfile.TemporaryDirectory() as name:
        for triangles, output in ((20_000, subprocess.DEVNULL), (options.triangles, None)):
            subprocess.run(
                [sys.executable, __file__, "--write", name, f"--triangles={triangles}"], check=True
            )
            for path in sorted(Path(name).iterdir())[: 1 if output else None]:
                subprocess.run([sys.executable, __file__, "--read", path], stdout=output, check=True)
        absurd = Path(name) / "absurd.msh"
        absurd.write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n1000000000000\n1 0 0 0\n")
        refuse(str(absurd))
        refuse("cartesian3d:100000")


if __name__ == "__main__":
    main()
