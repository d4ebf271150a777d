PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs perf perf-compare perf-scale perf-study accuracy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/.installed

demo: .venv/.installed
	$(BIN)/fastmldfm demo

# Idle OpenMP threads would spin on the cores that the other test process needs.
test: .venv/.developing
	OMP_WAIT_POLICY=passive $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.developing
	rm -rf docs/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html"

perf: .venv/.installed
	$(BIN)/python perf/run.py

perf-compare: .venv/.installed
	$(BIN)/python perf/compare.py $(BASE)

perf-scale: .venv/.installed
	$(BIN)/python perf/scale.py

perf-study: .venv/.installed
	$(BIN)/python perf/study.py $(BASE:%=--base %)

accuracy: .venv/.installed
	$(BIN)/python perf/accuracy.py
