PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-minimum vignettes site docs

demo: .venv/package
	$(BIN)/axprod demo

test: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# Runs the tests with every dependency at the oldest version that setup.cfg allows. It needs Python 3.11.
test-minimum:
	$(PYTHON) -m venv --clear .venv-minimum
	sed -n 's/^ *\([a-z0-9-]*\)>=/\1==/p' setup.cfg > .venv-minimum/pins.txt
	.venv-minimum/bin/pip install --quiet -c .venv-minimum/pins.txt -e ".[test]"
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-minimum/bin/pytest -q -n auto --maxprocesses 4 $(ARGS)

# Runs the notebooks. With ARGS=--write it also stores their outputs.
vignettes: .venv/tools
	$(BIN)/python vignettes/run.py $(ARGS)

# Builds the manual in build/site, and fails on a broken link.
site: .venv/tools
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . build/site

# Rebuilds what is generated: the outputs and pictures of the manual's examples, and the synthetic CSV files.
docs: .venv/package
	$(BIN)/python docs/examples.py
	$(BIN)/python data/build.py

.venv/package: setup.cfg
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/tools: .venv/package
	$(BIN)/pip install --quiet -e ".[test]"
	touch $@
