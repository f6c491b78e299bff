"""Numbers that do not depend on the machine. Each class solves its cases once, in ``setup_cache``."""

import itertools

import hhobench

SOLUTION = "exp(x)*sin(3*y) + cos(5*x*y)"


def solve(degree=1, **case):
    case = {name: value for name, value in case.items() if value != "default"}
    # With `auto` levels, such small meshes could be left with hardly any.
    return hhobench.solve(**case, degree=degree, levels=3, solution=SOLUTION, threads=1)


def figures_of(result):
    if result.status != "converged":
        raise RuntimeError(f"{result.status}: {result.reason}")
    names = ("iterations", "work_units", "operator_complexity", "error_l2", "nonlinear_iterations")
    return {name: getattr(result, name, None) for name in names}


def measure_all(suite, solve=solve):
    """By combination of parameters: its figures, or why it failed, so that one failure spares the others."""
    table = {}
    for values in itertools.product(*suite.params):
        if suite.applies(*values):
            try:
                table[values] = figures_of(solve(**dict(zip(suite.param_names, values, strict=True))))
            except Exception as error:
                table[values] = repr(error)
    return table


def figure(table, values, name):
    if isinstance(table[values], str):
        raise RuntimeError(table[values])
    return table[values][name]


def in_units(unit):
    def mark(benchmark):
        benchmark.unit = unit
        return benchmark

    return mark


class Families:
    param_names = ("mesh", "degree", "preset")
    params = (
        [
            "cartesian2d:48",
            "reptile:5",
            "voronoi:40",
            "random-voronoi2d:2000",
            "cartesian3d:8",
            "random-voronoi3d:300",
        ],
        [0, 1, 2],
        ["fast", "published"],
    )

    def applies(self, mesh, degree, preset):
        return True

    def setup_cache(self):
        return measure_all(self)

    @in_units("iterations")
    def track_iterations(self, table, *values):
        return figure(table, values, "iterations")

    @in_units("work units")
    def track_work_units(self, table, *values):
        return figure(table, values, "work_units")

    @in_units("ratio")
    def track_operator_complexity(self, table, *values):
        return figure(table, values, "operator_complexity")

    @in_units("error")
    def track_error_l2(self, table, *values):
        return figure(table, values, "error_l2")


class Smoothers:
    param_names = ("mesh", "preset", "smoother", "prolongation")
    params = (
        ["voronoi:40", "cartesian3d:8"],
        ["fast", "published"],
        ["face", "edge", "vertex", "cell"],
        ["reconstruction", "cell"],
    )

    def applies(self, mesh, preset, smoother, prolongation):
        return smoother != "edge" or "3d" in mesh

    def setup_cache(self):
        return measure_all(self)

    def setup(self, table, *values):
        if values not in table:
            raise NotImplementedError  # asv's way to skip

    @in_units("iterations")
    def track_smoother_iterations(self, table, *values):
        return figure(table, values, "iterations")

    @in_units("work units")
    def track_smoother_work_units(self, table, *values):
        return figure(table, values, "work_units")


class Methods:
    param_names = ("mesh", "method", "tau")
    params = (["voronoi:40", "cartesian3d:8"], ["hho", "wg", "hdg"], ["default", "1/h"])

    def applies(self, mesh, method, tau):
        return method == "hdg" or tau == "default"

    def setup_cache(self):
        return measure_all(self)

    def setup(self, table, *values):
        if values not in table:
            raise NotImplementedError

    @in_units("iterations")
    def track_method_iterations(self, table, *values):
        return figure(table, values, "iterations")
