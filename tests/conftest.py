from pathlib import Path

import pytest

from hhobench.runtime.pipes import survive_broken_pipes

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


@pytest.fixture(autouse=True)
def _raise_on_broken_pipes():
    """An earlier test may have started Gmsh."""
    survive_broken_pipes()
