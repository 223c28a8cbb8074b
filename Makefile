# Each target sets up what it needs in .venv. Only Python 3.11 or later and make must be there.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := PATH="$(CURDIR)/$(BIN):$$PATH" python -m pytest -n auto --maxprocesses 4 --dist loadgroup

# Installing compiles no bytecode, which halves its time. Python caches what is used instead.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint bench fuzz clean

demo: .venv/.has-base
	$(BIN)/bdlt demo

test: .venv/.has-test
	$(PYTEST) -m "not thorough" $(ARGS)

test-all: .venv/.has-test
	$(PYTEST) $(ARGS)

lint: .venv/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

bench: .venv/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

fuzz: .venv/.has-fuzz
	$(BIN)/python -m tests.fuzz $(ARGS)

clean:
	rm -rf .venv build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bdlt needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

EXTRAS_test := [test,lint]
EXTRAS_bench := [bench]
EXTRAS_fuzz := [fuzz,test]

# Importing the kernels compiles them into Numba's cache, so that no run waits for that.
.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --disable-pip-version-check --editable '.$(EXTRAS_$*)'
	$(BIN)/python -c 'import protocol.code.decoder'
	touch $@
