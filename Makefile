# Every target creates the environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LAYOUT := build/installed
# Extra arguments for the studies and benchmarks, as in: make studies ARGS="--quick conjecture"
ARGS ?=

.PHONY: demo test lint docs serve-docs layout studies bench wheel-check lowest clean

demo: $(VENV)/.core
	mkdir -p results
	$(BIN)/stiefel-anti compare random:n=10,seed=5 --rank 6 --plot results/demo.png
	$(BIN)/stiefel-anti approximate random:n=10,seed=5 --rank 6 --certify
	$(BIN)/stiefel-anti ground-state atom:charge=4 --particles 2,2 --accuracy 1e-6 --plot results/ground_state.png
	@echo "The plots are results/demo.png and results/ground_state.png"

test: $(VENV)/.test
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4

lint: $(VENV)/.test layout
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(LAYOUT) && $(abspath $(BIN))/mypy --cache-dir $(CURDIR)/.mypy_cache
	cd $(LAYOUT) && $(abspath $(BIN))/lint-imports --no-cache --no-logo

docs: $(VENV)/.docs layout
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build
	@echo "Open build/site/index.html. Its search needs a server: make serve-docs"

serve-docs: docs
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site

# The checks and the API pages read the package as it is installed, with solvers/ inside it.
layout:
	rm -rf $(LAYOUT) && mkdir -p $(LAYOUT)
	cp -Rp pyproject.toml stiefel_anti studies $(LAYOUT)
	rm $(LAYOUT)/stiefel_anti/solvers.py && cp -Rp solvers $(LAYOUT)/stiefel_anti

studies: $(VENV)/.studies
	$(BIN)/python -m studies $(ARGS)

bench: $(VENV)/.studies
	$(BIN)/python -m studies speed scale chemistry_speed energy_speed $(ARGS)

wheel-check: $(VENV)/.test
	$(BIN)/python .ci/check_install.py $(or $(ARGS),wheel)

# The tests that need no peer but PySCF, on the lowest versions that pyproject.toml allows.
lowest: $(VENV)/.test
	$(BIN)/python .ci/check_install.py lowest

clean:
	rm -rf $(VENV) build dist results *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.studies: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[studies,dask]"
	touch $@ $(VENV)/.core

$(VENV)/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ $(VENV)/.core

$(VENV)/.test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test]"
	touch $@ $(VENV)/.docs $(VENV)/.studies $(VENV)/.core
