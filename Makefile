PYTHON ?= python3
OUT ?= natflow-demo
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile
LOCK := requirements.lock
EXTRAS := audio
ALL_EXTRAS := $(EXTRAS),docs,test
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest

.PHONY: demo test test-cluster test-manual docs notebooks lock floors install install-test

demo: install
	$(BIN)/natflow demo -o "$(OUT)"

test: install-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(PYTEST) -n 2 --dist loadfile -m "not cluster and not manual"

test-cluster: install-test
	$(PYTEST) -m cluster

test-manual: install-test
	$(PYTEST) -n 2 -m manual

docs: install-test
	$(BIN)/python -m docs.generate
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet

notebooks: install-test
	$(BIN)/python -m docs.notebooks

# Renew the lock file with the newest versions that setup.cfg allows.
lock: install
	$(BIN)/uv pip compile --quiet --upgrade --all-extras --python-version 3.11 --no-header \
		--no-annotate -o $(LOCK) setup.cfg

# Install the oldest versions that setup.cfg allows, and run the demo with them.
floors: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-floors
	$(BIN)/uv pip install --quiet --python .venv-floors --resolution lowest-direct -e ".[$(ALL_EXTRAS)]"
	.venv-floors/bin/natflow demo -o .venv-floors/demo

install: .venv/installed
install-test: .venv/installed-test

$(BIN)/python:
	$(PYTHON) -m venv .venv

# uv installs in a fraction of pip's time; pip steps in where only it knows the package index.
# Compiling afterwards uses every core and leaves the packages' own tests out.
# Some packages ship files that do not compile, which does no harm.
define install_with
	$(PIP) "uv>=0.8" && $(BIN)/uv pip install --quiet --python $(BIN)/python -c $(LOCK) -e ".[$(1)]" \
		|| $(PIP) -c $(LOCK) -e ".[$(1)]"
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib natflow || true
endef

.venv/installed: setup.cfg $(LOCK) | $(BIN)/python
	$(call install_with,$(EXTRAS))
	touch $@

.venv/installed-test: setup.cfg $(LOCK) | $(BIN)/python
	$(call install_with,$(ALL_EXTRAS))
	touch $@ .venv/installed
