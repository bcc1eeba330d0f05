PYTHON ?= python3
OUT ?= natflow-demo
BIN := .venv/bin

.PHONY: demo test install install-test docs

demo: install
	$(BIN)/natflow demo -o "$(OUT)"

test: install-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile

docs: install
	$(BIN)/python -m docs.generate

install: .venv/installed
install-test: .venv/installed-test

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[cnn,audio]"
	touch $@

.venv/installed-test: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[cnn,audio,nonlinear,test]"
	touch $@ .venv/installed
