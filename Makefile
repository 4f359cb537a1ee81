# Each target makes its own environment in .venv first. README.md has the same steps for Windows.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/has-flowsoft
	$(BIN)/flowsoft demo $(ARGS)

# The tests start many processes. Where Python may not keep its bytecode, each would compile the package anew.
test: export OPENBLAS_NUM_THREADS = 1
test: .venv/has-tests
	$(BIN)/python -m compileall -q flowsoft benchmarks tests/support
	$(BIN)/python -m pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-flowsoft: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@

.venv/has-lint: .venv/has-tests
	$(BIN)/python -m pip install --quiet --editable ".[lint]"
	touch $@
