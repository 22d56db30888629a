PYTHON ?= python3
BIN = .venv/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
PYTEST = $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal
CPP = slejax/kernel/cpp
WARNINGS = -Wall -Wextra -Werror
# With inlining, the largest kernel would take many minutes to instrument.
SANITIZERS = -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -g1 -fno-inline
# Python compiles only the modules that are used, on first use, which shortens the set-up.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: sweep test thorough lint sanitize mirror

sweep: .venv/.library
	$(BIN)/python scripts/sweep.py -m K=4,8,12 mod=qpsk,16qam

test: .venv/.development
	$(PYTEST) -m "not thorough"

thorough: .venv/.development
	$(PYTEST) -m thorough

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)/*
	$(BIN)/clang-tidy --quiet $(CPP)/*.cc -- -std=c++17 -march=native $(WARNINGS) \
		-DSLEJAX_REAL=double -DSLEJAX_USERS=12 \
		-isystem "$$($(BIN)/python -c 'import jax; print(jax.ffi.include_dir())')"

# Python is not instrumented, so the sanitizer's runtime has to be loaded first, though not into the
# compiler, which it would slow down. What Python leaks at exit is no fault of the kernel's.
sanitize: .venv/.development
	CXX="env -u LD_PRELOAD g++ $(WARNINGS) $(SANITIZERS)" \
	LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 \
	$(PYTEST) --capture=sys tests/kernel/test_agreement.py tests/kernel/test_call.py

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
