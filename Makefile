PYTHON ?= python3
CORES ?= 2
SEED ?= 0
MINUTES ?= 5
CASES ?= 40
BIN := .venv/bin
INSTALLED := .venv/.installed
# The tests start hundreds of processes, and each would compile the package's source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: all test test-slow test-long test-paper test-slurm test-wheel sweep sweep-locate sweep-splitting docs lint bench bench-workflow schema

all: $(INSTALLED)
	$(BIN)/dkqs run paper --cores $(CORES) $(OPTIONS)

test: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses $(CORES) --dist worksteal -m "not slow and not long"

test-slow: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses $(CORES) --dist worksteal -m slow

test-long: $(INSTALLED)
	$(BIN)/pytest -q --numprocesses $(CORES) --dist worksteal -m long

test-paper: all
	$(BIN)/pytest -q tests/system/paper_in_browser.py

test-slurm: $(INSTALLED)
	tests/system/slurm.sh

test-wheel: $(INSTALLED)
	tests/system/wheel.sh

sweep: $(INSTALLED)
	PYTHONPATH=tests $(BIN)/python -m sweep --seed $(SEED) --minutes $(MINUTES) $(OPTIONS)

sweep-locate: $(INSTALLED)
	PYTHONPATH=tests $(BIN)/python -m sweep.thresholds --seed $(SEED) --count $(CASES) $(OPTIONS)

sweep-splitting: $(INSTALLED)
	PYTHONPATH=tests $(BIN)/python -m sweep.lifetimes --seed $(SEED) $(OPTIONS)

bench: $(INSTALLED)
	$(BIN)/python benchmarks/first_use.py
	$(BIN)/python benchmarks/solvers.py
	$(BIN)/python benchmarks/automaton.py
	$(BIN)/python benchmarks/rules.py
	$(BIN)/python benchmarks/lattices.py
	$(BIN)/python benchmarks/networks.py
	$(BIN)/python benchmarks/attributes.py
	$(BIN)/python benchmarks/site_effects.py
	$(BIN)/python benchmarks/splitting.py
	$(BIN)/python benchmarks/species.py
	$(BIN)/python benchmarks/populations.py
	$(BIN)/python benchmarks/strips.py
	$(BIN)/python benchmarks/locate.py
	$(BIN)/python benchmarks/plane.py
	$(BIN)/python benchmarks/collapse.py
	$(BIN)/python benchmarks/intervals.py

bench-workflow: $(INSTALLED)
	$(BIN)/python benchmarks/paper.py
	$(BIN)/python benchmarks/resources.py
	$(BIN)/python benchmarks/grid.py
	$(BIN)/python benchmarks/config.py

schema: $(INSTALLED)
	$(BIN)/python docs/write_api.py > docs/api.md
	$(BIN)/python docs/write_cautions.py > docs/cautions.md
	page=$$($(BIN)/python docs/write_keys.py) && printf '%s\n' "$$page" > config/README.md
	$(BIN)/python -c 'import json; from dkqs.workflow.config import Config; print(json.dumps(Config.model_json_schema(), indent=1))' \
		> workflow/schemas/config.schema.json

docs: $(INSTALLED)
	PATH="$(abspath $(BIN)):$$PATH" sphinx-build --quiet --fail-on-warning --conf-dir docs/site \
		--doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
