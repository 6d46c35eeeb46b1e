ifeq ($(OS),Windows_NT)
PYTHON ?= py
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
ENV := .venv/installed
# Files go out in their own order, so that the site's long build does not come last.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist loadfile --no-loadscope-reorder

.PHONY: site quarto test types notebooks wheel quick lab export studies validation bench installs

site: $(ENV)
	$(BIN)/python tools/build_site.py

quarto: $(ENV)
	$(BIN)/python tools/build_site.py --quarto

test: $(ENV)
	$(BIN)/python tools/export.py --check
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(MAKE) -j3 types notebooks wheel
	$(PYTEST) -rs

types: $(ENV)
	$(BIN)/mypy

notebooks: $(ENV)
	$(BIN)/python tools/run_notebooks.py

wheel: $(ENV)
	$(BIN)/python tools/check_install.py wheel

quick: $(ENV)
	$(BIN)/python tools/export.py --check
	$(BIN)/ruff check
	$(PYTEST) -m "not slow"

installs: $(ENV)
	$(BIN)/python tools/check_install.py wheel git notebooks oldest newest

lab: $(ENV)
	$(BIN)/jupyter lab nbs

export: $(ENV)
	$(BIN)/python tools/export.py

studies: $(ENV)
	$(BIN)/python tools/studies.py
	$(BIN)/python tools/run_notebooks.py --save nbs/studies/*.ipynb nbs/studies/*/*.ipynb nbs/evidence/validation.ipynb

validation: $(ENV)
	$(PYTEST) tests --record=nbs/evidence/checks.csv
	$(BIN)/python tools/run_notebooks.py --save nbs/evidence/validation.ipynb

bench: $(ENV)
	-$(BIN)/pip install -q -c constraints.txt -e ".[bench]"
	$(BIN)/python -m benchmarks --save
	$(BIN)/python tools/run_notebooks.py --save nbs/evidence/performance.ipynb

$(ENV): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@
