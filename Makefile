PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --no-compile --disable-pip-version-check
# pip would compile on one core, and spend most of its time on tests and MAVLink dialects that never run.
BYTECODE := $(BIN)/python -W ignore -m compileall -qq -j0 -x '/tests/|/dialects/v\d+/(?!all|ardupilotmega)' \
	.venv/lib geomquad identification || true
COMPILED := setup.py pyproject.toml geomquad/model.py geomquad/vehicle/parameters.py \
	$(wildcard geomquad/*/*.pyx geomquad/_fast/*.pxd geomquad/_fast/*.[ch] geomquad/_fast/codegen/*.py)

.PHONY: demo test pytest lint bench clean

demo: .venv/installed
	$(BIN)/geomquad commission logs --out demo
	$(BIN)/geomquad simulate helix --vehicle demo/vehicle.toml --wind 1 0 0 --out demo/helix.nc
	@echo "The report is demo/report.html"

test: .venv/installed-test
	$(MAKE) --jobs 2 lint pytest

pytest: .venv/installed-test
	$(BIN)/geomquad setup-acados
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-test
	$(INSTALL) --requirement benchmarks/requirements.txt
	$(BIN)/geomquad setup-acados
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build dist demo *.egg-info geomquad/*/*.so

# Building in .venv itself spares a second copy of CasADi and NumPy.
.venv/build-tools: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["build-system"]["requires"], sep="\n")' > $@.txt
	$(INSTALL) --requirement $@.txt
	touch $@

.venv/installed: $(COMPILED) .venv/build-tools
	$(INSTALL) --no-build-isolation --editable ".[all]"
	$(BYTECODE)
	touch $@

.venv/installed-test: $(COMPILED) .venv/build-tools
	$(INSTALL) --no-build-isolation --editable ".[test]"
	$(BYTECODE)
	touch $@ .venv/installed
