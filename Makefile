PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLER ?= $(BIN)/python -m pip install --disable-pip-version-check
PIP := $(INSTALLER) --quiet -c constraints.txt

# Many tests wait on servers, so there are more workers than a small machine has cores, and BLAS
# gets no threads of its own. Each daemon that they start would else compile the source again.
PYTEST := OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 4 --dist worksteal
NEWEST := VENV=$(VENV)/newest PYTHON=$$($(BIN)/python tests/support/newest_python.py)

.PHONY: demo test compiled soak newest long-tests image-test lint bench dashboard docs theorems

demo: $(VENV)/.demo
	$(BIN)/fairobd demo --rounds 72
	@echo "Activate it with: source $(BIN)/activate"

test: $(VENV)/.dev
	$(PYTEST)

# Imports all that the tests import, and runs none. In a new environment, each worker would else
# compile the same modules at the same time. The marker only keeps the list short.
compiled: $(VENV)/.dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -p no:cacheprovider --collect-only -qq -m image

# The images and the newest Python's environment mostly wait for downloads and the disk, so they
# are built beside the long tests.
soak: $(VENV)/.soak
	$(MAKE) --jobs=3 long-tests image-test newest
	$(MAKE) test $(NEWEST)

newest: $(VENV)/.dev
	$(MAKE) compiled $(NEWEST)

long-tests: $(VENV)/.soak
	$(PYTEST) -m "slow or soak" --durations=30

# One worker, so that the images are built once. If you are not root, add AS_ROOT="sudo -E".
image-test: $(VENV)/.dev
	$(AS_ROOT) $(BIN)/python -B -m pytest -p no:cacheprovider -m image tests/deploy/test_image.py

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks $(ONLY)

dashboard: $(VENV)/.dev
	$(BIN)/python deploy/grafana/dashboard.py

docs: $(VENV)/.dev
	$(BIN)/python -m tests.reference.metrics_table

theorems: $(VENV)/.dev
	$(BIN)/python -m fairobd_sim.paper.theorems docs/images

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "FairOBD needs Python 3.11 or later. Try: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), which takes a minute the first time."
	@$(PIP) -e '.[demo,sim]'
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), which takes a minute the first time."
	@$(PIP) -e '.[dev]'
	@touch $@

$(VENV)/.soak: $(VENV)/.dev
	@$(PIP) -e '.[dev,soak]'
	@touch $@
