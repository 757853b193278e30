# Every target sets up .venv itself. Pass options on with ARGS, as in: make book ARGS="--quick --pdf"
ifeq ($(OS),Windows_NT)  # from a POSIX shell, such as Git Bash
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock --editable

.PHONY: book verify lab test check bench lock manifest

book: .venv/book.stamp
	$(BIN)/whalecore build $(ARGS)

verify: .venv/book.stamp
	$(BIN)/whalecore verify $(ARGS)

lab: .venv/lab.stamp
	$(BIN)/whalecore lab $(ARGS)

# COVERAGE=1 adds an uncompiled run, so that coverage can see inside the numba kernels.
test: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy
	$(if $(COVERAGE),NUMBA_DISABLE_JIT=1 $(BIN)/pytest -q -n 2 -m kernel --cov --cov-report= --cov-fail-under=0)
	$(BIN)/pytest -q -n 2 -m "not site" $(if $(COVERAGE),--cov --cov-append)

# Builds the whole book and its PDF, and then reads both. Needs Chromium and pdftotext.
check: .venv/test.stamp
	$(BIN)/whalecore build --pdf $(ARGS)
	$(BIN)/pytest -q -n 2 -m site

# The peers need R with metafor, TMB and jsonlite.
bench: .venv/test.stamp
	set -e; for script in $(filter-out %/report.py %/plain_survey.py,$(wildcard benchmarks/*.py)); do $(BIN)/python $$script; done

# Needs uv.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

# Run it after a file is added to git, or removed. Only what it lists is ever published.
manifest:
	git -c core.quotePath=false ls-files > whalebook/manifest.txt

.venv/book.stamp: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit("The book needs Python 3.11 or later; name one with PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/lab.stamp: .venv/book.stamp
	$(INSTALL) '.[lab]'
	touch $@

.venv/test.stamp: .venv/book.stamp
	$(INSTALL) '.[test,dask,lab]'
	touch $@
