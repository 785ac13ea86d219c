PYTHON ?= python3
BIN := .venv/bin
# The tests use every core already, so further threads would only spin while they wait for one.
quick pytest: export OPENBLAS_NUM_THREADS = 1
# Installed code that is hardly ever imported, and so is not worth compiling.
UNUSED := /(tests|mypy|mypyc|pygments/lexers|playwright/async_api|debugpy/_vendored)/

.PHONY: demo quick test lint pytest docs bench

demo: .venv/installed
	$(BIN)/netsim demo

quick: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pytest -n auto --dist worksteal -m "not slow" -q

test: .venv/installed-dev
	$(MAKE) --no-print-directory -j 2 lint pytest

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/mkdocs build --strict

pytest: .venv/installed-dev
	$(BIN)/python -m compileall -q netsim nodes protocols scenarios
	$(BIN)/pytest -n auto --dist worksteal

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile -e ".[dev]"
	-$(BIN)/python -m compileall -qq -j 0 -x "$(UNUSED)" .venv/lib  # on every core, where pip uses one
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet -e ".[docs]"
	touch $@ .venv/installed
