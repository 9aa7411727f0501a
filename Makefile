PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs docs-refresh check-install

demo: .venv/installed
	$(BIN)/cvxsched compare ers

test: .venv/installed-dev
	$(BIN)/pytest -q -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

# Runs the manual's examples, and writes what they print into the pages. PAGES=docs/bound.md does one page.
docs-refresh: .venv/installed
	$(BIN)/python -m tests.examples $(PAGES)

# A built wheel must run outside the checkout, with nothing of the checkout on its path.
check-install: .venv/installed
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/pip install --quiet --no-deps --target "$$away/site" .; \
	cd "$$away"; export PYTHONPATH="$$away/site"; \
	"$(CURDIR)/$(BIN)/python" -c 'import os, cvxsched; assert cvxsched.__file__.startswith(os.environ["PYTHONPATH"])'; \
	"$(CURDIR)/$(BIN)/python" -m cvxsched compare ers --policy ers-rn --slots 20 --samples 50 --out study

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed
