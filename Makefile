PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-slow lint docs gallery dist clean

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: setup
	rm -rf demo
	$(BIN)/pbigamp demo demo

test: setup
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

test-slow: setup
	$(BIN)/pytest -q -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -d build/doctrees docs build/site
	@echo "Open build/site/index.html in a browser."

gallery: setup
	for picture in docs/images/gallery/*.png; do \
		$(BIN)/python examples/$$(basename $$picture .png).py $$picture || exit; \
	done

dist: setup
	rm -rf dist
	$(BIN)/python -m build
	$(BIN)/twine check --strict dist/*

clean:
	rm -rf demo build dist docs/reference
	find pbigamp_dist -name __pycache__ -prune -exec rm -rf {} +
