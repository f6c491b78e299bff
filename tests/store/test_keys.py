"""The code hash, on the real package and on a small made-up one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hhobench
from hhobench.runtime.sources import sources_behind
from hhobench.store.keys import NUMERICAL_CODE, code_version, hashed_sources, source_digest

PACKAGE = Path(hhobench.__file__).parent
# The ways in which outer/inner/start.py can run outer/inner/target.py.
REFERENCES = [
    "from hhobench.outer.inner import target",
    "from hhobench.outer.inner.target import VALUE",
    "def f():\n    import hhobench.outer.inner.target",
    "PROGRAM = Path(__file__).with_name('target.py')",
    "import_module('hhobench.outer.inner.target')",
    "TABLE = {'name': 'hhobench.outer.inner.target:VALUE'}",
    "import_module(f'hhobench.outer.inner.{name}')",
    "PROGRAM = 'import sys; from hhobench.outer.inner.target import VALUE'",
]


def test_the_hash_ignores_comments_docstrings_and_formatting():
    plain = source_digest(b"def f(x):\n    return x + 1\n")
    assert plain == source_digest(
        b'"""Doc."""\n\n\ndef f(\n    x,\n):\n    "Doc."\n    return (x+1)  # why\n'
    )
    for changed in (b"x + 1.0", b"x + True", b"x + '1'", b"x - 1", b"1 + x"):
        assert plain != source_digest(b"def f(x):\n    return " + changed)


@pytest.mark.parametrize("reference", REFERENCES)
def test_the_hash_changes_with_code_that_is_imported_run_or_loaded_by_name(reference, tmp_path):
    copy = tmp_path / "hhobench"
    for name in (
        "__init__.py",
        "runtime/folders.py",
        "runtime/sources.py",
        "store/keys.py",
        "store/user_arrays.py",
    ):
        (copy / name).parent.mkdir(exist_ok=True)
        shutil.copy(PACKAGE / name, copy / name)
    (copy / "outer/inner").mkdir(parents=True)
    (copy / "outer/inner/start.py").write_text(reference)
    (copy / "outer/inner/target.py").write_text("import hhobench.outer.indirect\n")

    def version_after_editing(name):
        with (copy / "outer" / name).open("a") as source:
            source.write("VALUE = 1\n")
        program = "from hhobench.store.keys import *; print(code_version('hhobench.outer.inner.start'))"
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "HHOBENCH_CACHE": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path, env=environment)

    first, unrelated, target, indirect = map(
        version_after_editing, ("indirect.py", "unrelated.py", "inner/target.py", "indirect.py")
    )
    assert first == unrelated and len({first, target, indirect}) == 3


def test_the_hash_covers_the_numerical_library_and_nothing_above_it():
    def is_numerical(module):
        return module.split(".")[1] not in ("__init__", "store", "sweep", "report", "cli", "hho")

    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for path in PACKAGE.rglob("*.py")
        if path.name != "__init__.py"
    }
    hashed = set(hashed_sources(NUMERICAL_CODE))
    # `fit_mesh` is no step of a case, and `partition` only lists steps, each of which has its own hash.
    assert set(filter(is_numerical, modules)) - hashed == {
        "hhobench.problem.surfaces",
        "hhobench.solvers.partition",
    }
    assert all(map(is_numerical, hashed))


def test_the_hash_of_a_stored_mesh_covers_the_meshio_program():
    assert "hhobench.mesh.readers.meshio_process" in hashed_sources("hhobench.mesh.load")


def test_the_kernel_cache_follows_imports_through_subpackages():
    assert "hhobench.linalg.amg.sparse" in sources_behind("hhobench.multigrid.coarsening.auxiliary.levels")


def test_a_module_that_does_not_exist_has_no_hash():
    with pytest.raises(ModuleNotFoundError, match=r"hhobench\.moved"):
        code_version("hhobench.moved")
