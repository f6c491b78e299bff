PYTHON ?= python3
VENV ?= .venv
LOWEST_VENV ?= .venv-lowest
TESTS ?= tests

.PHONY: quick test test-all test-lowest lint

quick: $(VENV)/ready
	$(VENV)/bin/hhobench run pipelines/quick.toml

# Each test process has one core, on which a second BLAS thread would only spin.
test test-all test-lowest: export OPENBLAS_NUM_THREADS = 1

test: $(VENV)/ready-to-test
	$(VENV)/bin/pytest -n 2 --dist loadfile -m "not slow"

test-all: $(VENV)/ready-to-test
	$(VENV)/bin/pytest -n 2 --dist loadfile

# With the oldest version of each dependency that pyproject.toml allows.
test-lowest: $(LOWEST_VENV)/ready
	$(LOWEST_VENV)/bin/pytest -n 2 --dist loadfile -m "not slow" $(TESTS)

lint: $(VENV)/ready-to-test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --editable .
	touch $@

$(VENV)/ready-to-test: $(VENV)/ready
	$(VENV)/bin/pip install --quiet --editable '.[test,lint]'
	touch $@

$(LOWEST_VENV)/ready: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST_VENV)
	$(LOWEST_VENV)/bin/pip install --quiet uv
	$(LOWEST_VENV)/bin/uv pip install --python $(LOWEST_VENV)/bin/python --resolution lowest-direct \
		--only-binary :all: --editable '.[test]'
	touch $@

-include benchmarks/bench.mk
