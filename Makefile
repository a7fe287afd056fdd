PYTHON ?= python3
# To use an environment that exists already, such as conda's: make book BIN=$CONDA_PREFIX/bin READY=
BIN ?= $(CURDIR)/.venv/bin
READY ?= .venv/ready
# On a Python that is newer than the pinned wheels, pip would compile for ten minutes, or fail.
INSTALL = "$(BIN)/python" -m pip install --quiet --only-binary :all:
PINNED = --constraint constraints.txt
# Notebooks start their kernel from the PATH, and progress bars do not belong on a printed page.
RUN = PATH="$(BIN):$$PATH" TQDM_DISABLE=1
# The matrices are small: more threads would only spin against the other test process.
SERIAL = OPENBLAS_NUM_THREADS=1
# Run from a terminal inside JupyterLab, the explorers would think that they had a live kernel.
EXECUTE = env -u JPY_SESSION_NAME $(RUN) $(SERIAL) "$(BIN)/python" tools/execute.py

.PHONY: book lab test quick lint handouts pdf bench clean

book: $(READY)
	rm -f _build/built
	$(EXECUTE)
	$(RUN) jupyter-book build . --all -W --keep-going --quiet
	touch _build/built

lab: $(READY)
	PATH="$(BIN):$$PATH" jupyter lab book --allow-root

test: $(READY)
	$(RUN) $(SERIAL) "$(BIN)/pytest" --numprocesses 2 --dist loadgroup

quick: $(READY)
	$(RUN) $(SERIAL) "$(BIN)/pytest" --numprocesses 2 --dist worksteal --ignore tests/book -m "not slow"

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

handouts: $(READY)
	$(RUN) $(SERIAL) JPY_SESSION_NAME=handout "$(BIN)/python" tools/handouts.py

pdf: $(READY)
	$(EXECUTE)
	$(RUN) LATEXMKOPTS="-halt-on-error -interaction=nonstopmode -quiet" \
		jupyter-book build . --all -W --builder pdflatex --path-output _build/print
	cp _build/print/_build/latex/rare-events-in-queues.pdf _build/

bench: $(READY)
	"$(BIN)/python" -m pip install --quiet $(PINNED) --editable ".[peers]"
	$(RUN) PYTHONPATH=tests "$(BIN)/python" -m benchmarks $(ARGS)

clean:
	rm -rf _build

.venv/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: name one, as in make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv"
	@$(INSTALL) $(PINNED) --editable ".[book,dev]" || { \
		echo "The pinned versions did not install on this Python. Trying the newest that have wheels."; \
		$(INSTALL) --editable ".[book,dev]"; } || { \
		echo "If a package has no wheel for this Python yet, delete .venv and name an older one: make PYTHON=python3.13"; \
		exit 1; }
	touch $@
