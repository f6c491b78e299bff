import itertools

from hhobench.store.artefacts import inventory, prune
from hhobench.store.store import Store
from hhobench.sweep import workshop
from hhobench.sweep.cases import expand
from hhobench.sweep.graph import case_goal, in_sharing_order, new_run, outline_name, read_outline
from hhobench.sweep.jobs import Job
from hhobench.sweep.pipeline import read_pipeline


def test_cases_that_share_operators_come_together_and_load_nothing_twice(tmp_path, monkeypatch):
    monkeypatch.setattr(workshop, "_SPARE_BYTES", 0)
    block = {"rtol": [1e-2, 1e-3], "degree": [0, 1], "mesh": ["cartesian2d:4", "cartesian2d:6"]}
    sweep, store, held = expand(read_pipeline({"cases": [block]})), Store(tmp_path, create=True), {}
    run, goals = new_run(sweep, store), []
    for subject in sweep.subjects.values():
        name = outline_name(subject)
        workshop.Workshop(Job(run, subject, name, 0), store, {}, False).work()
        goals.append(case_goal(subject, name, read_outline(store, name)))
    groups = [list(group) for _, group in itertools.groupby(in_sharing_order(goals), lambda goal: goal.reads)]
    assert [len(group) for group in groups] == [2] * 4
    for group in groups:
        for goal, builds in zip(group, (True, False), strict=True):
            prune(store)
            job = Job(run, goal.subject, None, 0, (*goal.reads, goal.outline))
            assert workshop.Workshop(job, store, held, False).work().record["status"] == "converged"
            assert bool(inventory(store)) == builds and set(held) == set(job.reads)
