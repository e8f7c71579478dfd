#!/usr/bin/env bash
# Set up .venv with all that the tests need, and run them. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."

# Byte code is written as modules are first used: much quicker than compiling all of torch.
unset PYTHONDONTWRITEBYTECODE
[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
    --constraint tools/installation/constraints.txt --editable '.[test,lint]'
exec .venv/bin/python -m pytest --numprocesses auto --dist loadfile "$@"
