PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadscope --durations 5
# Tests of the last digits run on the machine code that users get. The rest skip its optimisation.
LAST_DIGITS := tests/numerics tests/formulas $(wildcard tests/*/test_*reference.py)

.PHONY: demo test test-all test-package bench manual

demo: $(VENV)/.package
	@$(BIN)/jaxswap demo

test: CHOSEN := not slow
test test-all: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(PYTEST) -m "$(CHOSEN)" $(LAST_DIGITS)
	$(PYTEST) -m "$(CHOSEN)" --quick-compile $(addprefix --ignore=,$(LAST_DIGITS))

test-package:
	$(PYTHON) tools/check_package.py

manual: $(VENV)/.test
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.bench
	@$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
