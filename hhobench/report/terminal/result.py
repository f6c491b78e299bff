"""The summary that ``hhobench solve`` prints."""

import math

from hhobench.mesh.messages import tags_once
from hhobench.report.text import one_line
from hhobench.solvers.result import Result


def _number(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)


def result_text(result: Result) -> str:
    fluxes, forces = result.boundary_flux, result.boundary_force
    facts = {
        "status": result.status.replace("_", " ") + (f": {result.reason}" if result.reason else ""),
        "time": f"{times[-1]:g}, after {len(times) - 1:,} steps"
        if (times := result.history.get("time"))
        else "",
        "iterations": _number(result.iterations, "d"),
        "nonlinear iterations": _number(result.nonlinear_iterations, "d"),
        "extra iterations": _number(result.extra_iterations or None, "d"),
        "residual": _number(result.residual, ".2e"),
        "solver error": _number(result.solver_error or None, ".1e"),
        "cells": "  ".join(f"{count:,}" for count in result.cells),
        "unknowns": "  ".join(f"{count:,}" for count in result.dofs),
        "L2 error": _number(result.error_l2, ".3e"),
        "H1 error": _number(result.error_h1, ".3e"),
        "pressure error": _number(result.error_pressure, ".3e"),
        "energy error": _number(result.error_energy, ".3e"),
        "error estimate": _number(result.to_dict()["error_estimate"], ".3e"),
        "errors limited by": result.errors_limited_by,
        **{f"quantity {one_line(name)}": f"{value:.8g}" for name, value in result.quantities.items()},
        "outflow": ", ".join(f"{tag} {fluxes[tag]:.6g}" for tag in tags_once(fluxes)),
        "force": ", ".join(
            f"{tag} ({', '.join(f'{part:.6g}' for part in forces[tag])})" for tag in tags_once(forces)
        ),
        "work units": _number(result.work_units, ",.0f"),
        "seconds": ", ".join(f"{phase} {seconds:.3f}" for phase, seconds in result.seconds.items()),
        "extra seconds": _number(result.extra_seconds or None, ".3g"),
        "threads": _number(result.threads, "d"),
        "ranks": _number(result.ranks if result.ranks > 1 else None, "d"),
        "solver version": result.solver_version,
        "settings": ", ".join(f"{name}={value}" for name, value in result.settings.items()),
        **{name: _number(value, ".4g") for name, value in result.diagnostics.items()},
    }
    width = max(len(name) for name, value in facts.items() if value)
    return "\n".join(f"{name:{width}}  {one_line(value)}" for name, value in facts.items() if value)
