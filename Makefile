PYTHON ?= python3
BIN := .venv/bin
MARKED := not slow
# uv installs in a fraction of pip's time. Only pip knows of an index that is set in pip.conf.
install = $(BIN)/uv pip install --quiet --python .venv $(1) || $(BIN)/pip install --quiet $(1)
# Without cached bytecode, every command would compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE
EDITABLE := --no-build-isolation --editable
COMPILED := setup.py pyproject.toml geomquad/model.py geomquad/vehicle/parameters.py \
	$(wildcard geomquad/*/*.pyx geomquad/_fast/*.pxd geomquad/_fast/*.[ch] geomquad/_fast/codegen/*.py)

.PHONY: demo test test-all pytest lint bench clean

demo: .venv/installed
	$(BIN)/geomquad commission logs --out demo
	$(BIN)/geomquad simulate helix --vehicle demo/vehicle.toml --wind 1 0 0 --out demo/helix.nc
	@echo "The report is demo/report.html"

test: .venv/installed-test
	$(MAKE) --jobs 2 lint pytest

test-all:
	$(MAKE) test MARKED=

pytest: .venv/installed-test
	$(BIN)/geomquad setup-acados
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder -m "$(MARKED)"

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-test
	$(call install,--requirement benchmarks/requirements.txt)
	$(BIN)/geomquad setup-acados
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build dist demo *.egg-info geomquad/*/*.so

# Building in .venv itself spares a second copy of CasADi and NumPy.
.venv/build-tools: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(BIN)/python -c 'import tomllib; print(*tomllib.load(open("$<", "rb"))["build-system"]["requires"], sep="\n")' > $@.txt
	$(call install,--requirement $@.txt)
	touch $@

.venv/installed: $(COMPILED) .venv/build-tools
	$(call install,$(EDITABLE) ".[all]")
	touch $@

.venv/installed-test: $(COMPILED) .venv/build-tools
	$(call install,$(EDITABLE) ".[test]")
	touch $@ .venv/installed
