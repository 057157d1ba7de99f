PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-all lint docs figures benchmark

demo: .venv/.run
	$(BIN)/asteroid-reach run correction --out out/correction

test: .venv/.test
	$(PYTEST) -m "not slow"

test-all: .venv/.test
	$(PYTEST)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs out/site

figures: .venv/.test
	$(BIN)/python tools/draw_figures.py $(NAMES)

benchmark: .venv/.benchmarks
	$(BIN)/python -m benchmarks $(PARTS)

.venv/.run: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp for each extra of pyproject.toml.
.venv/.%: .venv/.run
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
