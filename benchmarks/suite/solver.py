"""Time and memory of one solve and of its parts, on one thread."""

from functools import cache

import hhobench

# One regular and one irregular mesh in each dimension would double the suite's time for little news.
MESHES = ["cartesian2d:128", "random-voronoi2d:10000", "cartesian3d:16"]
CASE = {"degree": 1, "source": "1", "threads": 1}


@cache
def loaded(mesh):
    return hhobench.load_mesh(mesh)


@cache
def warmed(mesh, preset="fast"):
    """A solver that has run once, so that its kernels are compiled and loaded."""
    solver = hhobench.setup(loaded(mesh), preset=preset, **CASE)
    solver.solve()
    return solver


class Timed:
    param_names = ("mesh",)
    params = (MESHES,)
    number = 1
    repeat = (3, 20, 1.0)  # at least, at most, and the seconds after which no more are begun
    warmup_time = 0


class Meshes(Timed):
    def setup(self, mesh):
        loaded(mesh)

    def time_mesh(self, mesh):
        hhobench.load_mesh(mesh)


class Parts(Timed):
    """A part cannot run alone, so asv's timer is a clock that advances by what hhobench reports for it."""

    elapsed = 0.0

    def timer(self):
        return Parts.elapsed

    def setup(self, mesh):
        warmed(mesh)

    def spend(self, mesh, part):
        Parts.elapsed += hhobench.setup(loaded(mesh), **CASE).seconds[part]

    def time_agglomeration(self, mesh):
        self.spend(mesh, "agglomeration")

    def time_assembly(self, mesh):
        self.spend(mesh, "assemble")

    def time_coarse_operators(self, mesh):
        self.spend(mesh, "coarse_operators")

    def time_transfer_setup(self, mesh):
        self.spend(mesh, "transfers")

    def time_smoother_setup(self, mesh):
        self.spend(mesh, "smoothers")


class Solves(Timed):
    param_names = ("mesh", "preset")
    params = (MESHES, ["fast", "published"])

    def setup(self, mesh, preset):
        solver = warmed(mesh, preset)
        self.cycle, self.rhs = solver.preconditioner(), solver.rhs()

    def time_cycle(self, mesh, preset):
        self.cycle @ self.rhs

    def time_solve(self, mesh, preset):
        hhobench.solve(loaded(mesh), preset=preset, **CASE)


class Memory:
    param_names = ("mesh",)
    params = (["cartesian2d:384", "cartesian3d:32"],)

    def setup_cache(self):
        # asv runs this in a process of its own, so the compiler's memory is in no figure.
        for mesh in self.params[0]:
            self.peakmem_assembly(mesh)
            self.peakmem_solve(mesh)

    def peakmem_assembly(self, mesh):
        hhobench.setup(mesh, solver="scipy", **CASE)  # A peer does nothing until it is asked to solve.

    def peakmem_solve(self, mesh):
        hhobench.solve(mesh, **CASE)


def timeraw_import():
    return "from hhobench import solve"


timeraw_import.repeat = 5
