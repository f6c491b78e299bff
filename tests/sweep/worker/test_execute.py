import itertools

from hhobench.store.artefacts import inventory, prune
from hhobench.store.store import Store
from hhobench.sweep.config.cases import expand
from hhobench.sweep.config.pipeline import read_pipeline
from hhobench.sweep.driver.graph import new_run
from hhobench.sweep.driver.planning import plan_solves
from hhobench.sweep.driver.progress import Progress
from hhobench.sweep.driver.state import SweepState
from hhobench.sweep.messages import Task
from hhobench.sweep.worker import execute
from hhobench.sweep.worker.resources import Resources


def test_cases_that_share_operators_run_consecutively_and_load_nothing_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(execute, "_SPARE_BYTES", 0)
    block = {"rtol": [1e-2, 1e-3], "degree": [0, 1], "mesh": ["cartesian2d:4", "cartesian2d:6"]}
    sweep, store, cached = expand(read_pipeline({"cases": [block]})), Store(tmp_path, create=True), {}
    run = new_run(sweep, store)

    def build_outlines(targets):
        for target in targets:
            yield target, execute.Execution(Task(run, target.spec, target.outline, 0), store, {}, False).run()

    targets = plan_solves(SweepState(sweep, store, Progress(False)), [Resources(10**10, 1)], build_outlines)
    groups = [list(group) for _, group in itertools.groupby(targets, lambda target: target.reads)]
    assert [len(group) for group in groups] == [2] * 4
    for group in groups:
        for target, builds in zip(group, (True, False), strict=True):
            prune(store)  # Only the cache can now spare the second case from building.
            task = Task(run, target.spec, None, 0, (*target.reads, target.outline))
            assert execute.Execution(task, store, cached, False).run().record["status"] == "converged"
            assert bool(inventory(store)) == builds
            # The solve does not read the face space, so only the case that builds the operator holds it.
            others = [name.split("/")[0] for name in set(cached) ^ set(task.reads)]
            assert others == ["face_space"] * builds
