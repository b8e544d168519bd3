PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-slow lint clean

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: setup
	rm -rf demo
	$(BIN)/pbigamp simulate --shape 48 64 80 --rank 3 --outliers 0.02 --rate 0.25 demo/problem.zarr
	$(BIN)/pbigamp solve demo/problem.zarr demo/result.zarr
	$(BIN)/pbigamp report demo/result.zarr demo/report.html

test: setup
	$(BIN)/pytest -q -n 2 --dist worksteal -m 'not slow'

test-slow: setup
	$(BIN)/pytest -q -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf demo build dist
	find pbigamp_dist -name __pycache__ -prune -exec rm -rf {} +
