# Each target sets up what it needs in .venv. Only Python 3.11 or later and make must be there.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench fuzz clean

demo: .venv/.has-base
	$(BIN)/bdlt demo

test: .venv/.has-test
	PATH="$(CURDIR)/$(BIN):$$PATH" python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup $(ARGS)

lint: .venv/.has-lint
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

EXTRAS_test := [test]
EXTRAS_lint := [lint,dask]
EXTRAS_bench := [bench]
EXTRAS_fuzz := [fuzz,test]

# Importing the kernels compiles them into Numba's cache, so that no run waits for that.
.venv/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS_$*)'
	$(BIN)/python -m compileall -q bdlt nodes protocol
	$(BIN)/python -c 'import protocol.code.kernels'
	touch $@
