"""Geometric multigrid for hybrid high-order methods on polytopal meshes, inside a benchmark suite.

The names in ``__all__`` are the public interface. They load on first use, so that importing is instant.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "InputError": "hhobench.errors",
    "Mesh": "hhobench.mesh.mesh",
    "load_mesh": "hhobench.mesh.load",
    "mesh_from_arrays": "hhobench.mesh.arrays",
    "fit_mesh": "hhobench.problem.surfaces",
    "refine": "hhobench.solvers.adaptivity",
    "Result": "hhobench.solvers.result",
    "setup": "hhobench.solvers.api",
    "solve": "hhobench.solvers.api",
    "open_results": "hhobench.store.results",
    "list_results": "hhobench.store.results",
    "by_case": "hhobench.store.dataset",
    "load_operator": "hhobench.store.operators",
    "task_graph": "hhobench.sweep.api",
    "open_asv": "hhobench.store.asv",
    "LinearSystem": "hhobench.solvers.peers.system",
    "Answer": "hhobench.solvers.peers.system",
    "write_vtu": "hhobench.report.pictures.vtu",
    "plot_solution": "hhobench.report.pictures.field_plot",
    "run": "hhobench.sweep.api",
    **dict.fromkeys(
        (
            "plot",
            "plot_profile",
            "plot_residuals",
            "plot_convergence",
            "plot_phases",
            "plot_throughput",
            "plot_error_against_time",
            "plot_theory",
        ),
        "hhobench.report.plots.api",
    ),
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hhobench' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
