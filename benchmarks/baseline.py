"""The committed iteration counts. Running this module renews them from the working tree: all, or the suites named."""

import json
import sys
from pathlib import Path

from benchmarks.suite.adaptive import Adapted
from benchmarks.suite.convergence import Families, Methods, Smoothers, figure
from benchmarks.suite.hard import Hard
from benchmarks.suite.navier_stokes import Flows
from benchmarks.suite.terms import Terms
from benchmarks.suite.transport import Transport
from benchmarks.suite.vector import Vectors

BASELINE = Path(__file__).with_name("baseline.json")
SUITES = (Families, Smoothers, Methods, Hard, Terms, Transport, Vectors, Flows, Adapted)


def counts_in(table: dict[tuple, dict | str]) -> dict[str, int]:
    return {" ".join(map(str, values)): figure(table, values, "iterations") for values in table}


if __name__ == "__main__":
    old = json.loads(BASELINE.read_text()) if BASELINE.exists() else {}
    chosen = [suite for suite in SUITES if suite.__name__ in sys.argv[1:]] or SUITES
    new = old | {suite.__name__: counts_in(suite().setup_cache()) for suite in chosen}
    for suite, counts in new.items():
        for case, count in counts.items():
            if count != (before := old.get(suite, {}).get(case)):
                print(f"{case}: {before} -> {count}")
    BASELINE.write_text(json.dumps(new, indent=1) + "\n")
    print(f"Wrote {BASELINE}.")
