#!/bin/sh
# Build the manual as a searchable site, in build/site. A broken link, or a page that nothing lists, is an error.
set -eu
cd "$(dirname "$0")/.."

[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
.venv/bin/python -m pip install --quiet ".[docs]"
.venv/bin/python -m sphinx --quiet --fresh-env --fail-on-warning docs build/site
echo "Open build/site/index.html"
