#!/usr/bin/env bash
# Make .venv, with all that the tests and the linters need. PYTHON chooses the interpreter.
set -euo pipefail
cd "$(dirname "$0")/../.."

[ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
# Byte code is written as modules are first used: much quicker than compiling all of torch.
.venv/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
    --constraint tools/installation/constraints.txt --editable '.[test,lint]'
