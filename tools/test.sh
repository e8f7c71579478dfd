#!/usr/bin/env bash
# Set up .venv, and run the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."

bash tools/installation/set_up.sh
unset PYTHONDONTWRITEBYTECODE
exec .venv/bin/python -m pytest --numprocesses auto --dist loadfile "$@"
