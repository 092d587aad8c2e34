PYTHON ?= python3
VENV ?= .venv
TESTS ?= not slow and not heavy
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint bench

demo: $(VENV)/.installed
	$(BIN)/jaxfem run examples/composite_rod.toml --out results/composite_rod

test: $(VENV)/.with-test
	$(BIN)/python -m pytest -q -n auto --dist loadfile -m "$(TESTS)"

test-slow: $(VENV)/.with-test
	$(BIN)/python -m pytest -q -n auto -m "slow or heavy"

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxfem needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.with-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
