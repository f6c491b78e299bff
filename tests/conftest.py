from pathlib import Path

import pytest

SHARED = Path(__file__).absolute().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_meshes():
    """The folder of third-party meshes, whose licences keep them out of this repository."""
    if not (SHARED / "meshes").is_dir():
        pytest.skip("the third-party meshes are not in ../shared/meshes")
    return SHARED / "meshes"


@pytest.fixture(scope="module")
def gmsh():
    try:
        import gmsh
    except (ImportError, OSError):
        pytest.skip("Gmsh is not installed.")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.finalize()
