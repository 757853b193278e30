# Publishes the book only if a cold run matches the released ledger.
# In the repository's settings, Pages must have GitHub Actions as its source.
name: Verify and publish

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: pages-${{ github.ref }}
  cancel-in-progress: false

jobs:
  # The oldest and newest Python on each system, without make. Publishing does not wait for these.
  systems:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.15"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'Linux'
        run: echo WHALECORE_BROWSER=google-chrome >> "$GITHUB_ENV"
      - run: python -m pip install --constraint requirements.lock --editable ".[test,dask,lab]"
      - id: tests
        run: python -m pytest -q -n 2 -m "not site"
      - if: ${{ !cancelled() && steps.tests.outcome != 'skipped' }}
        run: whalecore verify --quick

  build:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    permissions:
      contents: read
      pages: read
    env:
      WHALECORE_BROWSER: google-chrome
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make test COVERAGE=1
      - run: make verify
      # Where Pages is not set up there is no address, and the book gives none.
      - id: pages
        uses: actions/configure-pages@v6
        continue-on-error: true
      - run: make book ARGS=--pdf
        env:
          WHALECORE_URL: ${{ steps.pages.outputs.base_url }}
          WHALECORE_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
      - run: cp _build/book.pdf _build/html/book.pdf
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:
    if: github.ref == 'refs/heads/main' && github.event_name != 'pull_request'
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
