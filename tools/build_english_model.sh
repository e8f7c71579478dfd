#!/usr/bin/env bash
# Rebuild the built-in model, tune it and calibrate its confidences:  tools/build_english_model.sh $DATA WORK_FOLDER
# After an interruption, the same command resumes.
set -euo pipefail
data=$1 work=$2 tools=$(dirname "$0")
model=$tools/../wfst_hybrid/data/english

wfst-hybrid train "$data/read-speech/train" --recipe english --noise "$data/noise/train" --work "$work" -o "$model"
python "$tools/tune_english_model.py" "$data"
python "$tools/calibrate_confidence.py" "$data"
