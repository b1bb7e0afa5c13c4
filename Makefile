PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test check clean

demo: $(VENV)/.installed
	$(BIN)/cvopdsl solve models/portfolio.cvop

test: $(VENV)/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

# mypy and the import contracts see the package as a wheel lays it out, with kernels/ inside it.
check: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/wheel
	$(BIN)/python -m pip install --quiet --no-deps --target build/wheel .
	cd build/wheel && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../mypy cvopdsl
	cd build/wheel && $(abspath $(BIN))/lint-imports ../../pyproject.toml --no-cache --no-logo

clean:
	rm -rf $(VENV) build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("cvopdsl needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
