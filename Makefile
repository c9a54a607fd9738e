PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: figures test lint lab bench book notebooks

# An optimiser's path depends on rounding. Without AVX-512, x86-64 machines round alike.
ifneq ($(shell grep -s -m 1 avx2 /proc/cpuinfo),)
figures notebooks: export OPENBLAS_CORETYPE = Haswell
figures notebooks: export NPY_DISABLE_CPU_FEATURES = X86_V4 AVX512_ICL AVX512_SPR
endif

figures: $(VENV)/.core
	$(BIN)/rigidsched reproduce --all --out figures

# The first line compiles the kernels once, so that the test processes do not each do it.
test: $(VENV)/.all
	$(BIN)/python -c "import rigidsched as rs; rs.plan('paper', bound=True, gap=0.4)"
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(VENV)/.all
	$(BIN)/jupyter lab notebooks/00-index.ipynb

# CASES=folder adds every scenario folder in it. It takes about an hour on two cores.
bench: $(VENV)/.all
	mkdir -p out
	$(BIN)/papermill notebooks/benchmark.ipynb out/benchmark.ipynb \
		-p measure True -p output_dir figures -r more_cases "$(CASES)"

book: $(VENV)/.all
	$(BIN)/python docs/book/build.py build/book

notebooks: $(VENV)/.all
	$(BIN)/jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.record_timing=False --ExecutePreprocessor.store_widget_state=False \
		notebooks/*.ipynb notebooks/sweeps/*.ipynb

$(VENV)/.core: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.all: $(VENV)/.core
	$(BIN)/pip install --quiet -c constraints.txt -e ".[lab,dask,bench,book,test]"
	touch $@
