"""Measure two commits with today's suite, and list the regressions.

Exit 0: none. Exit 1: some. Exit 2: no comparison, because of a bad argument, a failed build or a broken suite.
"""

import argparse
import itertools
import math
import re
import subprocess
import sys
from collections import defaultdict
from typing import Any

from asv import util
from asv.benchmarks import Benchmarks
from asv.config import Config
from asv.environment import get_environments
from asv.repo import get_repo
from asv.runner import run_benchmarks

from benchmarks.verdicts import judge_times, judge_value

BASE, HEAD = 0, 1
ORDER = ("regression", "broken", "unmeasured", "noisy", "improved", "new")


class NoComparison(Exception):
    pass


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def commit_of(reference: str) -> str:
    command = ["git", "rev-parse", "--verify", "--quiet", "--end-of-options", f"{reference}^{{commit}}"]
    found = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    if not found:
        raise NoComparison(f"{reference!r} names no commit of this repository.")
    return found


def case_names(benchmark: dict[str, Any]) -> list[str]:
    """One name for each combination of parameters, as asv's filters see it."""
    if not benchmark["params"]:
        return [benchmark["name"]]
    return [f"{benchmark['name']}({', '.join(values)})" for values in itertools.product(*benchmark["params"])]


class Comparison:
    """The two commits take turns in asv's one environment."""

    def __init__(self, base: str, head: str) -> None:
        self.commits = (commit_of(base), commit_of(head))
        self.conf = Config.load("asv.conf.json")
        self.repo = get_repo(self.conf)
        self.environment = next(iter(get_environments(self.conf, None)))
        # By case, then by side: one value a round, or None where the benchmark failed.
        self.values: dict[str, tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
        self.failures: dict[str, str] = {}  # at head, by benchmark
        say("Building both commits. The first time, this also creates asv's environment.")
        self.environment.create()
        self.install(BASE)
        self.install(HEAD)
        self.suite = list(
            Benchmarks.discover(self.conf, self.repo, [self.environment], [self.commits[HEAD]]).values()
        )
        self.benchmarks = {case: benchmark for benchmark in self.suite for case in case_names(benchmark)}

    def install(self, side: int) -> None:
        try:
            self.environment.install_project(self.conf, self.repo, self.commits[side])
        except util.ProcessError:  # asv has printed its output
            which = f"{('base', 'head')[side]} {self.commits[side][:8]}"
            raise NoComparison(f"BUILD FAILED at {which}. This says nothing of its speed.") from None

    def measure(self, side: int, cases: list[str]) -> None:
        self.install(side)
        chosen = Benchmarks(self.conf, self.suite, regex=[f"^{re.escape(case)}$" for case in cases])
        results = run_benchmarks(chosen, self.environment, record_samples=True, extra_params={"rounds": 1})
        for name, benchmark in chosen.items():
            names = case_names(benchmark)
            values = results.get_result_value(name, benchmark["params"]) or [None] * len(names)
            samples = results.get_result_samples(name, benchmark["params"]) or [None] * len(names)
            for case, value, times in zip(names, values, samples, strict=True):
                if case in cases:
                    self.values[case][side].append(min(times) if times else value)
            if side == HEAD and results.errcode[name]:
                self.failures[name] = results.stderr[name]

    def verdict(self, case: str) -> str:
        base, head = self.values[case]
        if None in head:
            return "unmeasured" if None in base else "broken"
        if any(map(math.isnan, head)):  # asv's mark for a combination that the suite skips
            return "same"
        if None in base or any(map(math.isnan, base)):
            return "new"
        if self.benchmarks[case]["type"] == "time":
            return judge_times(base, head)
        return judge_value(self.benchmarks[case]["unit"], base[0], head[0])

    def run(self, pattern: re.Pattern[str]) -> None:
        cases = [case for case in self.benchmarks if pattern.search(case)]
        if not cases:
            raise NoComparison(f"No benchmark matches {pattern.pattern!r}.")
        for round_ in itertools.count(1):
            say(f"Round {round_}: {len(cases)} to measure on each commit.")
            # Head, base, base, head: a drift in the machine's speed falls on both alike.
            for side in (HEAD, BASE) if round_ % 2 else (BASE, HEAD):
                self.measure(side, cases)
            again = ("suspect", "same") if round_ == 1 else ("suspect",)
            timed = [case for case in cases if self.benchmarks[case]["type"] == "time"]
            cases = [case for case in timed if self.verdict(case) in again]
            if not cases:
                return

    def row(self, case: str) -> str:
        base, head = (None if None in values else min(values) for values in self.values[case])
        unit = self.benchmarks[case]["unit"]
        shown = [
            "failed"
            if value is None
            else util.human_value(value, unit)
            if unit in ("seconds", "bytes")
            else f"{value:.4g}"
            for value in (base, head)
        ]
        ratio = f"{head / base:.2f}" if base and head else ""
        return f"{self.verdict(case):<10} {shown[0]:>9} {shown[1]:>9} {ratio:>6}  {case}"

    def report(self) -> int:
        verdicts = {case: self.verdict(case) for case in self.values}
        for name, output in self.failures.items():
            say(f"{name} failed at head:\n{output[-1500:]}\n")
        print(f"{'':<10} {self.commits[BASE][:8]:>9} {self.commits[HEAD][:8]:>9} {'ratio':>6}")
        listed = {kind: [case for case in verdicts if verdicts[case] == kind] for kind in ORDER}
        for case in itertools.chain(*listed.values()):
            print(self.row(case))
        if listed["noisy"]:
            print("The noisy times could not be told apart. Compare them again on an idle machine.")
        if worse := len(listed["regression"]) + len(listed["broken"]):
            print(f"REGRESSION in {worse} of {len(verdicts)} benchmarks.")
            return 1
        if listed["unmeasured"] or len(listed["new"]) == len(verdicts):
            print("NO COMPARISON: some benchmarks fail on both commits, or all of them fail at base.")
            return 2
        print(f"No regression in {len(verdicts) - len(listed['new'])} benchmarks.")
        return 0


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
    parser.add_argument("base", help="the commit to compare with")
    parser.add_argument("head", nargs="?", default="HEAD", help="the commit to judge (default: HEAD)")
    parser.add_argument("--filter", default="", help="a regular expression that chooses benchmarks")
    arguments = parser.parse_args()
    if subprocess.run(["git", "diff", "--quiet", "HEAD", "--", "hhobench"]).returncode:
        say("Changes that are not committed are not measured.")
    try:
        pattern = re.compile(arguments.filter)
        comparison = Comparison(arguments.base, arguments.head)
        comparison.run(pattern)
    except re.error as error:
        say(f"The filter {arguments.filter!r} is not a regular expression: {error}.")
        return 2
    except (NoComparison, util.UserError, util.ProcessError) as error:
        say(str(error))
        return 2
    return comparison.report()


if __name__ == "__main__":
    sys.exit(main())
