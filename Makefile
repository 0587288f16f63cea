# Every target makes the virtual environment that it needs.
PYTHON ?= python3
RUN := .venv/bin
DEV := .venv-dev/bin
LOWEST := build/lowest/bin
# The tests start many processes, and each would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := $(DEV)/pytest -n auto --maxprocesses 4 --dist worksteal
ONE_CORE := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo lepton-jets test lab check main-tests long-tests quick-tests lowest lint hooks
.PHONY: bench angles dark-qcd lep accuracy noise gallery figure notebooks docs read-docs

demo: .venv/ready
	$(RUN)/qvps run --events 10000 --seed 1 --output runs/paper

lepton-jets: .venv/pythia
	$(RUN)/qvps run examples/lepton-jets.toml --backend classical --seed 1 --output runs/lepton-jets
	$(RUN)/qvps export runs/lepton-jets runs/lepton-jets.hepmc --pythia --overwrite

lab: .venv/lab
	PATH="$(CURDIR)/$(RUN):$$PATH" jupyter lab notebooks $(LAB_OPTIONS)

# The linters use one core, so the tests run beside them.
test: .venv-dev/ready
	$(MAKE) --no-print-directory --jobs 2 lint main-tests

check: .venv-dev/ready
	$(MAKE) --no-print-directory --jobs 2 lint quick-tests

main-tests: .venv-dev/ready
	$(PYTEST) -m "not long"

long-tests: .venv-dev/ready
	$(PYTEST) -m long

quick-tests: .venv-dev/ready
	$(PYTEST) -m "not slow and not long"

# The main job and a card with a QASM file, on the lowest versions that pyproject.toml allows.
lowest:
	rm -rf build/lowest
	$(PYTHON) -m venv build/lowest
	$(PYTHON) .ci/lowest.py > build/lowest/constraints.txt
	$(LOWEST)/pip install --quiet --no-compile --constraint build/lowest/constraints.txt .
	$(LOWEST)/qvps run --events 10000 --seed 1 --output build/lowest/paper
	$(LOWEST)/qvps plot build/lowest/paper --output build/lowest/paper.png
	$(LOWEST)/qvps run examples/ghz.toml --backend aer:mps --events 20 --seed 1 --output build/lowest/qasm
	$(LOWEST)/python -c "import qvps_qiskit as qv; print(qv.load('build/lowest/qasm').events.particles.pt)"

lint: .venv-dev/ready
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/lint-imports
	$(DEV)/mypy

hooks: .venv-dev/ready
	$(DEV)/pip install --quiet pre-commit
	$(DEV)/pre-commit install

bench: .venv-dev/ready
	$(ONE_CORE) $(DEV)/python benchmarks/speed.py

angles: .venv-dev/ready
	PYTHONPATH=tests $(DEV)/python benchmarks/angles.py
	PYTHONPATH=tests $(DEV)/python benchmarks/exact_rates.py

dark-qcd: .venv-dev/ready
	PYTHONPATH=tests $(DEV)/python benchmarks/dark_qcd.py

lep: .venv-dev/ready
	$(ONE_CORE) $(DEV)/python benchmarks/lep.py

accuracy noise: .venv/ready
	$(ONE_CORE) $(RUN)/python benchmarks/$@.py

gallery: .venv/ready
	$(RUN)/python circuits/make_gallery.py

figure: demo
	$(RUN)/qvps plot runs/paper --label Aer --output docs/images/flavor.png --overwrite

notebooks: .venv-dev/ready
	PATH="$(CURDIR)/$(DEV):$$PATH" python notebooks/execute.py

docs: .venv-dev/docs
	PATH="$(CURDIR)/$(DEV):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

# A browser lets the search run only on pages that come from a server.
read-docs: docs
	$(DEV)/python -m http.server --bind 127.0.0.1 --directory build/site 8000

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(RUN)/pip install --quiet --editable .
	touch $@

.venv/lab: .venv/ready
	$(RUN)/pip install --quiet --editable ".[lab]"
	touch $@

# Pythia is taken as a wheel or not at all, because compiling it takes very long.
.venv/pythia: .venv/ready
	$(RUN)/pip install --quiet --only-binary pythia8mc --editable ".[pythia]"
	touch $@

.venv-dev/ready: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	$(DEV)/pip install --quiet --no-compile --editable ".[dev]"
	$(DEV)/pip install --quiet --only-binary :all: pythia8mc==8.317.2 \
		|| echo "There is no Pythia wheel for this platform: its tests will be skipped."
	touch $@

.venv-dev/docs: .venv-dev/ready
	$(DEV)/pip install --quiet --no-compile --editable ".[docs]"
	touch $@
