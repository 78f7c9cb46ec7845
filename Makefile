PYTHON ?= python3
BIN := .venv/bin
# Without cached bytecode, each worker process would spend seconds on importing JAX.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs benchmark

demo: .venv/.demo
	$(BIN)/bigboro escape --algorithm forward --epsilon 1e-30 --runs 1000 --seed 0

test: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: .venv/.dev
	$(BIN)/pytest -m slow -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

benchmark: .venv/.demo
	$(BIN)/python experiments/benchmarks/benchmark.py

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[gmpy]'
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[docs]'
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@
