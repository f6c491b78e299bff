PYTHON ?= python3
VENV ?= .venv

.PHONY: quick test test-all lint

quick: $(VENV)/ready
	$(VENV)/bin/hhobench run pipelines/quick.toml

test: $(VENV)/ready-to-test
	$(VENV)/bin/pytest -n 2 --dist loadfile -m "not slow"

test-all: $(VENV)/ready-to-test
	$(VENV)/bin/pytest -n 2 --dist loadfile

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

-include benchmarks/bench.mk
