PYTHON ?= python3
PEER_PYTHON ?= python3.13
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint docs pictures benchmark peer

demo: $(VENV)/.installed
	$(BIN)/streamuq demo

# The tests start hundreds of processes. Each starts sooner with one BLAS thread, and with
# bytecode, which Python does not always write by itself.
test: MARKS = not slow
test-slow: MARKS = slow
test test-slow: $(VENV)/.installed-dev
	@$(BIN)/python -m compileall -q streamuq simulators
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m "$(MARKS)"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-dev
	$(BIN)/zensical build --clean --strict

# The worked example draws its own pictures.
pictures: $(VENV)/.installed-dev
	cd docs/start && sed -n '/^```python$$/,/^```$$/{/^```/!p;}' example.md | \
		MPLBACKEND=agg $(abspath $(BIN))/python -

benchmark: $(VENV)/.installed-dev peer
	$(BIN)/python -m simulators.benchmark $(if $(DATA),--data $(DATA))

peer: .venv-peer/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'streamuq needs Python 3.11 or newer; try make PYTHON=python3.12'; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo 'Installing streamuq into $(VENV) ...'
	@$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo 'Installing streamuq and its test tools into $(VENV) ...'
	@$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed

.venv-peer/.installed:
	$(PEER_PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install --quiet isodistrreg==0.6.0
	@touch $@
