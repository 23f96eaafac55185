#!/bin/sh
# Set up .venv with the test tools, and run the tests. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
.venv/bin/python -m pip install --quiet ".[dev]"
exec .venv/bin/python -m pytest -q "$@"
