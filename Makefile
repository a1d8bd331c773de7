PYTHON ?= python3
PEER_PYTHON ?= python3.13
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow test-installs lint docs pictures benchmark peer

demo: $(VENV)/.installed
	$(BIN)/streamuq demo

# The tests start hundreds of processes. Each starts sooner with one BLAS thread, and with
# bytecode, which Python does not always write by itself.
test: MARKS = not slow
test-slow: MARKS = slow
test test-slow: $(VENV)/.installed-dev
	@$(BIN)/python -m compileall -q streamuq simulators
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m "$(MARKS)"

# Each of these builds an environment of its own and tests there. Those with the same numba and
# numpy share their compiled kernels.
ALONE = $(addprefix alone-,pandas polars pyarrow)
INSTALLS = $(ALONE) $(addprefix oldest-,$(ALONE)) oldest statsforecast newer-river
OWN = $(VENV)/installs/$@
INSTALL = $(BIN)/uv pip install --quiet --python $(OWN)
CREATE = $(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OWN) && $(INSTALL) --editable
PYTEST = OPENBLAS_NUM_THREADS=1 $(OWN)/bin/pytest --quiet
LIBRARY = $(lastword $(subst -, ,$@))
# For each dependency, some tests that use it.
OLDEST_TESTS = tests/installs/test_lower_bounds.py tests/test_platforms.py streamuq \
	tests/bridge/test_brokers.py tests/files tests/frames tests/grid tests/river \
	tests/report/test_plot.py \
	$(addprefix tests/service/test_,client.py operations.py security.py) \
	tests/store/test_postgres.py tests/cli/test_commands.py tests/cli/test_outputs.py

.PHONY: $(INSTALLS)
test-installs: $(INSTALLS)

oldest oldest-%: RESOLUTION = --resolution lowest-direct

$(ALONE) $(addprefix oldest-,$(ALONE)): $(VENV)/.installed-dev
	$(CREATE) '.[$(LIBRARY)]' $(RESOLUTION)
	$(INSTALL) pytest
	STREAMUQ_TEST_ONLY=$(LIBRARY) $(PYTEST) --noconftest tests/frames/test_one_library.py

oldest: $(VENV)/.installed-dev
	$(CREATE) '.[files,grid,kafka,mqtt,pandas,plot,polars,postgres]' $(RESOLUTION)
	$(INSTALL) --compile-bytecode pytest scikit-learn
	$(PYTEST) -m "not slow" $(OLDEST_TESTS)

statsforecast: $(VENV)/.installed-dev
	$(CREATE) . pytest statsforecast utilsforecast
	$(PYTEST) --noconftest tests/installs/test_statsforecast.py

newer-river: $(VENV)/.installed-dev
	$(CREATE) '.[pandas,polars,postgres,pyarrow]' pytest scikit-learn
	$(INSTALL) 'river==0.28.*'
	$(PYTEST) tests/river streamuq/river

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/zensical build --clean --strict

# The worked example draws its own pictures.
pictures: $(VENV)/.installed-dev
	cd docs/start && sed -n '/^```python$$/,/^```$$/{/^```/!p;}' example.md | \
		MPLBACKEND=agg $(abspath $(BIN))/python -

benchmark: $(VENV)/.installed-dev peer
	$(BIN)/python -m simulators.benchmark $(if $(DATA),--data $(DATA))

peer: .venv-peer/.installed .venv-statsforecast/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo 'streamuq needs Python 3.11 or newer; try make PYTHON=python3.12'; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo 'Installing streamuq into $(VENV) ...'
	@$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/pip
	@echo 'Installing streamuq and the tools that build its manual into $(VENV) ...'
	@$(BIN)/pip install --quiet --editable '.[docs]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo 'Installing streamuq and its test tools into $(VENV) ...'
	@$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed $(VENV)/.installed-docs

.venv-peer/.installed:
	$(PEER_PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install --quiet isodistrreg==0.6.0
	@touch $@

.venv-statsforecast/.installed:
	$(PYTHON) -m venv .venv-statsforecast
	.venv-statsforecast/bin/pip install --quiet statsforecast
	@touch $@
