"""What a solve gives back."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

PHASES = ("mesh", "assemble", "setup", "solve", "recover")


@dataclass(frozen=True)
class Result:
    """The outcome of one case. A number that was not measured is None."""

    status: str  # converged, not_converged or failed; in a sweep also not_run
    reason: str = ""  # why the status is not converged, or what limits a converged answer
    iterations: int | None = None
    residual: float | None = None  # |b - Ax| / |b|, recomputed from the answer
    residual_history: tuple[float, ...] = ()  # as the iteration saw it, starting from 1
    cells: tuple[int, ...] = ()  # by level, finest first
    dofs: tuple[int, ...] = ()
    h: float | None = None  # the largest cell diameter
    error_l2: float | None = None  # of the reconstruction
    error_h1: float | None = None
    error_cell: float | None = None  # L² error of the cell unknowns
    error_flux: float | None = None  # L² error of K times the method's gradient
    error_pressure: float | None = None  # L² error of the pressure, less its mean
    # "solver" or "round-off" if that, and not the discretisation, decides the errors. A fit leaves such a case out.
    errors_limited_by: str = ""
    boundary_flux: dict[str, float] = field(default_factory=dict)  # the outflow, by boundary tag
    boundary_force: dict[str, tuple[float, ...]] = field(default_factory=dict)  # ∫ σn, by boundary tag
    quantities: dict[str, float] = field(default_factory=dict)  # those that the case asked for
    work_units: float | None = None
    operator_complexity: float | None = None
    coarse_solver: str = ""  # direct or multigrid
    seconds: dict[str, float] = field(default_factory=dict)  # by phase
    threads: int | None = None
    solver_version: str = ""  # of the peer's library
    settings: dict[str, Any] = field(default_factory=dict)  # the solver parameters, preset applied
    diagnostics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # mesh repairs, and whatever else the user should know
    solution: Any = field(default=None, repr=False, compare=False)  # a `Solution`; sweeps do not keep it
    # With no rtol: the largest estimated relative error of the solution, its flux and the outputs, against those of
    # the discrete problem, and the work that the answer needed after `iterations` and `seconds`.
    solver_error: float | None = None
    extra_iterations: int | None = None
    extra_seconds: float | None = None
    error_energy: float | None = None  # the error in the equation's energy norm
    ranks: int = 1  # the processes that shared the solve
    nonlinear_iterations: int | None = None  # Newton's or Picard's steps. `iterations` is the sum over them.
    history: dict[str, Any] = field(default_factory=dict, repr=False)  # with an end_time: series, from t = 0

    @property
    def error_estimate(self) -> float | None:
        """An estimate of `error_energy` that needs no exact solution. It is computed when it is first read."""
        if (
            self.solution is None
            or self.history
            or hasattr(self.solution, "pieces")
            or self.solution.mesh.piece
        ):
            return None
        return math.hypot(*self.solution.indicators.tolist())

    def to_dict(self) -> dict[str, Any]:
        """Everything but the solution, as strict JSON values: NaN and infinity become None.

        ``error_estimate`` is None unless it, or the solution's indicators, were read before.
        """
        names = [entry.name for entry in fields(self) if entry.name != "solution"]
        estimate = self.error_estimate if "indicators" in getattr(self.solution, "__dict__", ()) else None
        return {name: _plain(getattr(self, name)) for name in names} | {"error_estimate": _plain(estimate)}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
