"""Running a sweep's pending cases on a cluster."""

from contextlib import suppress
from importlib.util import find_spec

from hhobench.sweep.budget import Budget
from hhobench.sweep.cluster import ClusterPlan, connected
from hhobench.sweep.dispatch import Dispatcher
from hhobench.sweep.graph import Goal, new_run
from hhobench.sweep.jobs import Receipt
from hhobench.sweep.ledger import Ledger
from hhobench.sweep.stages import plan_cases
from hhobench.sweep.tasks import stop
from hhobench.sweep.workers import Workers

# Dask gives up on every task that waited on workers that died, so those cases are handed in again.
_ROUNDS = 3


def _round(ledger: Ledger, workers: Workers, dispatcher: Dispatcher, reasons: dict[str, str]) -> None:
    def build(goals: list[Goal]) -> dict[str, Receipt]:
        return {goal.outline: receipt for goal, receipt in dispatcher.reach(goals)}

    workers.wait_for_one()
    for goal, receipt in dispatcher.reach(plan_cases(ledger, list(set(workers.capacities.values())), build)):
        if receipt.outcome == "lost":
            reasons[goal.subject.key] = receipt.reason
        else:
            # A peer that is installed but does not load can be mended without changing its version.
            ledger.settle(goal.subject, receipt, final=goal.subject.solver_version in ("", "not installed"))


def drive(ledger: Ledger, cluster: ClusterPlan) -> None:
    store, progress = ledger.store, ledger.progress
    with connected(cluster) as (client, local):
        if cluster.kind not in ("client", "scheduler") and find_spec("bokeh"):
            progress.say(f"Dask's dashboard is at {client.dashboard_link}")
        workers = Workers(client, progress, local)
        workers.wait_for_one()
        # With fewer cases than cores, the cases divide the spare ones among themselves.
        each = min(capacity.cores for capacity in workers.capacities.values())
        share = min(1.0, workers.cores // len(ledger.pending) / each) if cluster.count is None else 0.0
        run = new_run(ledger.sweep, store, local, share)
        limit = ledger.sweep.pipeline.disk_budget
        budget = None if limit is None else Budget(store, limit)
        dispatcher = Dispatcher(workers, run, store, budget, ledger.publish_if_due)
        reasons: dict[str, str] = {}
        try:
            if local is None:
                workers.check(run, store)
            for _ in range(_ROUNDS):
                if ledger.pending:
                    _round(ledger, workers, dispatcher, reasons)
            for key, subject in list(ledger.pending.items()):
                ledger.settle(
                    subject, Receipt("failed", reasons.get(key, "its worker died, again and again"))
                )
        finally:
            with suppress(Exception):  # The cluster may be what went wrong.
                dispatcher.cancel()
                if local is None:
                    client.run(stop, run.token, on_error="ignore")
            stop(run.token)
