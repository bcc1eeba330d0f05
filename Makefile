PYTHON ?= python3
OUT ?= natflow-demo
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile
EXTRAS := cnn,audio
TEST_EXTRAS := $(EXTRAS),nonlinear,test

.PHONY: demo test install install-test docs

demo: install
	$(BIN)/natflow demo -o "$(OUT)"

test: install-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

docs: install
	$(BIN)/python -m docs.generate

install: .venv/installed
install-test: .venv/installed-test

$(BIN)/python:
	$(PYTHON) -m venv .venv

# uv installs in a fraction of pip's time; pip steps in where only it knows the package index.
# Compiling afterwards uses every core and leaves the packages' own tests out.
# Some packages ship files that do not compile, which does no harm.
define install_with
	$(PIP) uv && $(BIN)/uv pip install --quiet --python $(BIN)/python -e ".[$(1)]" || $(PIP) -e ".[$(1)]"
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' .venv/lib natflow || true
endef

.venv/installed: setup.cfg | $(BIN)/python
	$(call install_with,$(EXTRAS))
	touch $@

.venv/installed-test: setup.cfg | $(BIN)/python
	$(call install_with,$(TEST_EXTRAS))
	touch $@ .venv/installed
