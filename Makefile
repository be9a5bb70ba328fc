PYTHON ?= python3
VENV ?= .venv
# Windows keeps an environment's programs in Scripts. This is asked at each use, once the environment exists.
BIN = $(VENV)/$(shell test -d "$(VENV)/Scripts" && echo Scripts || echo bin)
NETGAME = $(BIN)/netgame
INSTALLED := $(VENV)/installed
export RAW

.PHONY: demo install test test-long lint docs snapshots compare bench village hamlet karnataka surveys forecasts studies paper FORCE
.DELETE_ON_ERROR:

demo: $(INSTALLED)
	$(NETGAME) estimate configs/village.yaml --out runs/demo
	$(NETGAME) report runs/demo --out runs/demo-report
	@echo "Open runs/demo-report/report.html in a browser."

install: $(INSTALLED)

test: $(VENV)/dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not long"

test-long: $(VENV)/dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m long

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/docs
	$(BIN)/mkdocs build
	@echo "Open site/index.html in a browser, or run $(BIN)/mkdocs serve."

snapshots: $(VENV)/dev
	$(BIN)/python -m scripts.snapshots take $(VENV)/snapshots.pickle

compare: $(VENV)/dev
	$(BIN)/python -m scripts.snapshots compare $(VENV)/snapshots.pickle

bench: $(VENV)/bench
	$(BIN)/python -m benchmarks $(ONLY)

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(INSTALLED): pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/pip install --quiet --editable .
	@echo "Compiling the exact game, once."
	$(NETGAME) simulate configs/equilibrium.yaml --out $(VENV)/first-run --quiet >/dev/null
	touch $@

$(VENV)/dev: $(INSTALLED)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/docs: $(INSTALLED)
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

$(VENV)/bench: $(VENV)/dev
	$(BIN)/pip install --quiet --editable '.[bench]'
	touch $@

village: $(INSTALLED)
	$(NETGAME) simulate configs/simulate.yaml --out runs/simulated-village
	cp runs/simulated-village/nodes.parquet runs/simulated-village/edges.parquet data/village/
	$(NETGAME) simulate configs/village_truth.yaml --out runs/village-truth
	cp runs/village-truth/nodes.parquet runs/village-truth/edges.parquet data/demo/

hamlet: $(INSTALLED)
	$(BIN)/python scripts/hamlet.py

# The real village. With RAW it is converted on every call, but its files change only if their content does.
KARNATAKA := data/karnataka/nodes.parquet data/karnataka/edges.parquet data/karnataka/reports.parquet

karnataka: $(KARNATAKA) $(INSTALLED)
	$(NETGAME) estimate configs/karnataka.yaml
	$(NETGAME) estimate configs/karnataka_dependence.yaml --out runs/karnataka
	$(NETGAME) equilibrium configs/karnataka_scenarios.yaml --from runs/karnataka --out runs/karnataka-scenarios

# SURVEYS is a folder with the Karnataka villages and Add Health's communities, as scripts/surveys.py describes.
surveys: $(INSTALLED)
	for study in reporters schools bounds; do $(BIN)/python -m scripts.surveys $$study "$(SURVEYS)" || exit; done
	for study in named held_out; do $(BIN)/python -m scripts.positions $$study paper/runs "$(SURVEYS)" || exit; done

# SURVEYS has the panels glasgow and recens too, as scripts/forecasts.py describes.
forecasts: $(VENV)/dev
	for step in choose score; do $(BIN)/python -m scripts.forecasts $$step "$(SURVEYS)" || exit; done
	$(BIN)/python -m scripts.forecasts refute

data/karnataka/edges.parquet: $(if $(RAW),FORCE) | $(INSTALLED)
	@test -n "$$RAW" || { echo "Name the archive's folder with RAW=path/to/Raw_csv. See docs/replication.md." >&2; exit 2; }
	$(BIN)/python scripts/karnataka.py "$$RAW" data/karnataka

data/karnataka/nodes.parquet data/karnataka/reports.parquet: | data/karnataka/edges.parquet ;

# A stopped study resumes. A changed config starts it afresh, which the copy beside it detects.
STUDIES := $(patsubst configs/studies/%.yaml,paper/runs/%/run.json,$(wildcard configs/studies/*.yaml))

SIMILARITY := paper/runs/test.txt paper/runs/direction.txt paper/runs/circles.txt

BOUND := paper/runs/bound.txt paper/runs/alarms.txt

COVERAGE := paper/runs/positions.txt paper/runs/panel.txt

VERDICTS := paper/runs/null.txt paper/runs/weak.txt paper/runs/true.txt paper/runs/small.txt

studies: $(STUDIES) $(SIMILARITY) $(BOUND) $(VERDICTS) paper/runs/scenarios.txt paper/runs/pooled.txt paper/runs/sociability.txt $(COVERAGE)

$(SIMILARITY): paper/runs/%.txt: scripts/similarity.py scripts/designs.py | $(INSTALLED)
	@mkdir -p $(@D)
	$(BIN)/python -m scripts.similarity $* $(@D) > $@

$(BOUND): paper/runs/%.txt: scripts/bound.py scripts/designs.py scripts/classes.py | $(INSTALLED)
	@mkdir -p $(@D)
	$(BIN)/python -m scripts.bound $* $(@D) > $@

$(VERDICTS): paper/runs/%.txt: scripts/verdicts.py scripts/designs.py | $(INSTALLED)
	@mkdir -p $(@D)
	$(BIN)/python -m scripts.verdicts $* $(@D) > $@

$(COVERAGE): paper/runs/%.txt: scripts/%.py scripts/designs.py | $(INSTALLED)
	@mkdir -p $(@D)
	$(BIN)/python -m scripts.$* coverage $(@D) > $@

paper/runs/scenarios.txt: scripts/scenarios.py scripts/designs.py | $(INSTALLED)
	@mkdir -p $(@D)
	$(BIN)/python -m scripts.scenarios $(@D) > $@

paper/runs/pooled.txt: scripts/pooled.py | $(INSTALLED)
	@mkdir -p $(@D)
	$(BIN)/python -m scripts.pooled $(@D) > $@

paper/runs/sociability.txt: scripts/sociability.py | $(INSTALLED)
	@mkdir -p $(@D)
	$(BIN)/python $< > $@

$(STUDIES): paper/runs/%/run.json: configs/studies/%.yaml | $(INSTALLED)
	@mkdir -p paper/runs
	@cmp -s $< $(@D).yaml || { rm -rf $(@D) && cp $< $(@D).yaml; }
	$(NETGAME) simulate $< --out $(@D)

EMPIRICAL := paper/tables/estimates.tex paper/tables/decomposition.tex paper/figures/support.pdf
HAS_DATA := $(RAW)$(wildcard data/karnataka/edges.parquet)

paper: paper/tables/monte_carlo.tex $(if $(HAS_DATA),$(EMPIRICAL) paper/tables/held.csv paper/tables/shortcut.csv)
	$(if $(HAS_DATA),,@echo "Add RAW=path/to/Raw_csv for the empirical tables and figures.")

paper/runs/karnataka/run.json: configs/karnataka.yaml $(KARNATAKA) | $(INSTALLED)
	$(NETGAME) estimate $< --out $(@D)

# With the profile over outward support, as a table and a figure.
paper/tables/held.csv: scripts/held_support.py paper/runs/karnataka/run.json
	$(BIN)/python $< paper/runs/karnataka paper

paper/tables/shortcut.csv: scripts/shortcut.py paper/runs/karnataka/run.json
	$(BIN)/python -m scripts.shortcut paper/runs/karnataka paper

paper/reports/paper/run.json paper/reports/karnataka/run.json: paper/reports/%/run.json: paper/runs/%/run.json
	$(NETGAME) report $(<D) --out $(@D)

paper/tables/monte_carlo.tex: paper/reports/paper/run.json
$(EMPIRICAL): paper/reports/karnataka/run.json
paper/tables/monte_carlo.tex $(EMPIRICAL):
	@mkdir -p $(@D)
	cp $(<D)/$(@:paper/%=%) $@
