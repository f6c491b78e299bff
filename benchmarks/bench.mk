# The asv suite; see docs/asv.md. These reach the commands through the environment, so no shell reads them.
BASE ?= main
COMMITS ?= HEAD^!
export BENCH_BASE = $(value BASE)
export BENCH_COMMITS = $(value COMMITS)
export BENCH_FILTER = $(value FILTER)

.PHONY: bench bench-compare bench-site bench-check bench-baseline

$(VENV)/ready-to-bench: $(VENV)/ready
	$(VENV)/bin/pip install --quiet --editable '.[bench]'
	touch $@

bench: $(VENV)/ready-to-bench
	@git diff --quiet HEAD -- hhobench || echo "Changes that are not committed are not measured."
	$(VENV)/bin/asv machine --yes > /dev/null
	$(VENV)/bin/asv run --show-stderr --bench="$$BENCH_FILTER" "$$BENCH_COMMITS" < /dev/null

bench-compare: $(VENV)/ready-to-bench
	$(VENV)/bin/python -m benchmarks.compare --filter="$$BENCH_FILTER" "$$BENCH_BASE"

bench-site: $(VENV)/ready-to-bench
	@test -f .asv/results/benchmarks.json || { echo "There are no results yet. Run make bench first."; exit 1; }
	$(VENV)/bin/asv publish
	@echo "To see the site: $(VENV)/bin/asv preview"

bench-check: $(VENV)/ready-to-test
	$(VENV)/bin/python -m pytest tests/benchmarks

bench-baseline: $(VENV)/ready
	$(VENV)/bin/python -m benchmarks.baseline
