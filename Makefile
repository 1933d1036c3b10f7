PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test lint paper bench bench-pglib

demo: $(READY)
	$(BIN)/hybridopf solve pjm5 --convert 3-4,5-4

test: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: $(READY)
	$(BIN)/python benchmarks/paper.py build/paper

bench: $(READY)
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/sweeping.py
	$(BIN)/python benchmarks/reading.py

bench-pglib: $(READY)
	$(BIN)/python benchmarks/pglib.py
	$(BIN)/python benchmarks/pglib.py --meshed

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q --only-binary :all: -c constraints.txt -e ".[cluster,dev]"
	$(BIN)/python -m compileall -q hybridopf
	touch $@
