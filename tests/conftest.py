from pathlib import Path

import pytest

SHARED = Path(__file__).absolute().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_meshes():
    """The folder of third-party meshes, whose licences keep them out of this repository."""
    if not (SHARED / "meshes").is_dir():
        pytest.skip("the third-party meshes are not in ../shared/meshes")
    return SHARED / "meshes"
