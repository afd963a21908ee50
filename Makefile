PYTHON ?= python3
BIN := .venv/bin

# Python's bytecode is made when a module is first imported, and kept, since the tests start many processes.
export PIP_COMPILE := 0
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-oldest test-platforms lint docs benchmark clean

demo: .venv/installed
	$(BIN)/iso-graph sql --file sql/monotone_medians.sql

test: .venv/installed-test
	$(BIN)/iso-graph compile
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m 'not slow and not platform'

test-slow: .venv/installed-test
	$(BIN)/iso-graph compile
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

# These test our own arithmetic, pages and handling of processes, which no library's version changes.
OUR_OWN := engine/test_columns.py engine/test_extremes.py engine/test_means.py engine/test_rules.py \
	api/test_reference_data.py bins/test_best_bins.py io/test_all_or_nothing.py io/test_inputs_are_kept.py \
	io/test_read_options.py project/test_docs.py project/test_layout.py surfaces/test_processes.py

# Two versions of numba would keep replacing each other's kernels, so this one has its own folder.
test-oldest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv/oldest/kernels
test-oldest: .venv/oldest/installed
	.venv/oldest/bin/iso-graph compile
	.venv/oldest/bin/python -m pytest -q -n auto --maxprocesses 4 $(addprefix --ignore=tests/,$(OUR_OWN))

# Spark (which needs Java 17 or later), dbt, a Bolt server, JupySQL, marimo and Harlequin.
test-platforms: .venv/installed-test .venv/installed-test-platforms
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m platform tests/surfaces

# dbt and mypy need different versions of one package, so the linters have an environment of their own.
lint: .venv/installed-test .venv/lint/installed
	.venv/lint/bin/ruff check .
	.venv/lint/bin/ruff format --check .
	.venv/lint/bin/mypy --python-executable $(BIN)/python
	.venv/lint/bin/lint-imports --no-cache

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv build dist site *.egg-info .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$*]'
	@touch $@

.venv/oldest/installed: pyproject.toml .ci/oldest.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/oldest
	.venv/oldest/bin/python -m pip install -q -c .ci/oldest.txt -e '.[test]'
	@touch $@

.venv/lint/installed: Makefile | $(BIN)/python
	$(PYTHON) -m venv .venv/lint
	.venv/lint/bin/python -m pip install -q 'ruff~=0.17.0' 'mypy~=2.5' 'import-linter~=2.5'
	@touch $@
