PYTHON ?= python3
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# Python compiles only the modules that are used, on first use, which shortens the set-up.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: sweep test lint sanitize mirror

sweep: .venv/.library
	$(BIN)/python scripts/sweep.py -m K=4,8,12 mod=qpsk,16qam

test: .venv/.development
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

mirror: .venv/.library
	$(BIN)/python -c 'from slejax.kernel import mirror; mirror.record()'

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.library: pyproject.toml | $(BIN)/python
	@echo "Installing slejax into .venv"
	$(INSTALL) --editable .
	touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	@echo "Installing slejax and its test tools into .venv"
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/.library
