PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo bytecode test test-slow lint bench clean

demo: .venv/.product
	$(BIN)/testbed run tdma-aloha

# The tests start hundreds of processes, and each would compile the source where Python may not cache it.
bytecode: .venv/.dev
	$(BIN)/python -m compileall -q analysis nodes testbed

test: bytecode
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: bytecode .venv/.rl-libraries
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	@set -e; for script in benchmarks/[a-z]*.py; do echo "== $$script"; $(BIN)/python $$script; done

clean:
	rm -rf .venv .mypy_cache .ruff_cache .pytest_cache .hypothesis .import_linter_cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[dev]'
	@touch $@ .venv/.product

.venv/.rl-libraries: pyproject.toml | .venv/.dev
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[rl-libraries]'
	@touch $@
