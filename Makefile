PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Workers, and later runs, share what has been compiled. `tests/conftest.py` shares traces too.
SHARING := JAX_COMPILATION_CACHE_DIR=$(abspath $(VENV))/compiled JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.2
PYTEST := $(SHARING) $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal --durations 5
# Tests of the last digits run on the machine code that users get. The rest skip its optimisation.
LAST_DIGITS := tests/numerics tests/formulas $(wildcard tests/*/test_*reference.py)

.PHONY: demo lint test test-slow test-all test-package bench manual

demo: $(VENV)/.package
	@$(BIN)/jaxswap demo

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tools/check_private.py

test: lint
test: CHOSEN := not slow
test-slow: CHOSEN := slow
test-all: test test-slow
test test-slow: $(VENV)/.test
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
