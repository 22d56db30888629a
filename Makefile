PYTHON ?= python3
BIN = .venv/bin
# The newest Python that pyproject.toml allows. pyenv finds it by PYENV_VERSION.
NEWEST = 3.13
NEWEST_PYTHON ?= env PYENV_VERSION=$(NEWEST) python$(NEWEST)
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
PYTEST = pytest -q -n auto --maxprocesses 4 --dist worksteal
CPP = slejax/kernel/cpp
WARNINGS = -Wall -Wextra -Werror
# With inlining, the largest kernel would take many minutes to instrument.
SANITIZERS = -fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -g1 -fno-inline
# Python compiles only the modules that are used, on first use, which shortens the set-up.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: sweep test thorough newest lint sanitize mirror

sweep: .venv/.library
	$(BIN)/python scripts/sweep.py -m K=4,8,12 mod=qpsk,16qam

test: .venv/.development
	$(BIN)/python -m $(PYTEST) -m "not thorough"

thorough: .venv/.development
	$(BIN)/python -m $(PYTEST) -m thorough

newest: .venv/bin/uv
	@if $(NEWEST_PYTHON) -c '' 2>/dev/null; then set -ex; \
		$(NEWEST_PYTHON) -m venv .venv/newest; \
		$(BIN)/uv pip install --quiet --python .venv/newest --upgrade --editable ".[dev]"; \
		.venv/newest/bin/python -c 'import jax; print("JAX", jax.__version__)'; \
		.venv/newest/bin/python -m $(PYTEST) -m "not thorough"; \
	else \
		echo "NOT TESTED on the newest Python and JAX: python$(NEWEST) is not installed."; \
	fi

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
	$(BIN)/python -m $(PYTEST) --capture=sys -k kernel \
		tests/kernel/test_agreement.py tests/kernel/test_call.py tests/precoders/test_folding.py \
		"tests/precoders/test_constellations.py::test_the_kernel_reads_the_table_as_the_definition_does[star-c16]"

mirror: .venv/.library
	$(BIN)/python -c 'from slejax.kernel import mirror; mirror.record()'

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/bin/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/.library: pyproject.toml | $(BIN)/python
	@echo "Installing slejax into .venv"
	$(INSTALL) --editable .
	touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	@echo "Installing slejax and its test tools into .venv"
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/.library
