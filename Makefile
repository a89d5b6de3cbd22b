PYTHON ?= python3
BIN := .venv/bin

DEMOS := $(addprefix demo-,strauss oa compare optimize minque eise fin)

.PHONY: demo $(DEMOS) test test-slow soak lint docs bench

# Seven example jobs. Running it again shows the stored results.
# A process compiles its kernels on one core, so the jobs run side by side.
demo: .venv/product
	@echo "Running seven example jobs. The first time, kernels compile for half a minute."
	@$(MAKE) --no-print-directory --jobs 3 $(DEMOS)

$(DEMOS): demo-%:
	@job=$(wildcard jobs/$*.toml jobs/$*/$*.toml); said=$$($(BIN)/compexp run $$job 2>&1); code=$$?; \
	printf '\n$$ compexp run %s\n%s\n' $$job "$$said" | grep -v '^[0-9]*%: '; exit $$code

test: .venv/tools
	$(BIN)/pytest -m "not slow" --numprocesses auto --maxprocesses 4 --dist worksteal

# Faults, real clusters, a browser, the manual and a clean install. Some skip without root or a tool.
# They spend much of their time waiting, so three run at once.
test-slow: .venv/tools
	$(BIN)/pytest -m slow --numprocesses 3 --dist worksteal

# Kills, second launchers and full disks, 1,000 in all. It needs root, and is no part of CI.
soak: .venv/tools
	unshare --mount $(BIN)/pytest --capture no tests/engine/soak.py

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in site/. A broken link or anchor is an error.
docs: .venv/tools
	$(BIN)/python docs/gather_site.py
	$(BIN)/zensical build --clean --strict

# make bench ONLY="strauss eise" runs some of the suites. Each writes its table into docs/performance.md.
bench: .venv/peers
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/tools: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ .venv/product

.venv/peers: .venv/tools
	$(BIN)/pip install --quiet --editable ".[peers]"
	@touch $@
