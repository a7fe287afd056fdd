PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# Some builders start their own tools, and progress bars do not belong on a printed page.
BOOK := PATH="$(CURDIR)/$(BIN):$$PATH" TQDM_DISABLE=1 $(BIN)/jupyter-book build . --all -W --keep-going

.PHONY: book lab test lint clean

book: .venv/ready
	$(BOOK)

lab: .venv/ready
	$(BIN)/jupyter lab book

test: .venv/ready
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf _build

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[book,dev]"
	touch $@
