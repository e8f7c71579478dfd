"""`english-large`: NVIDIA's Parakeet CTC model, with the decoding weights and confidences that were fitted for it."""

import json
from dataclasses import replace
from pathlib import Path

from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid._base.files import file_digest, read_text
from wfst_hybrid._base.resources import DATA
from wfst_hybrid.acoustic.calibration import Calibration
from wfst_hybrid.acoustic.external.function import FunctionScorer
from wfst_hybrid.acoustic.external.huggingface import huggingface_scorer
from wfst_hybrid.acoustic.hub import HubFiles

NAME = "english-large"
SETTINGS = DATA / NAME / "settings.json"
_JSON_FILES = ("config.json", "preprocessor_config.json", "tokenizer.json", "tokenizer_config.json")
_WEIGHTS = "model.safetensors"
_WEIGHTS_SHA256 = "a1f5b1d2bc66d4a812a1c8ea48a9aa8678f863e1bd3ecbec3c75abd720897fda"
FILES = HubFiles("nvidia/parakeet-ctc-0.6b", (*_JSON_FILES, _WEIGHTS), 2436, NAME, "hf")


def english_large(folder: Path | None = None) -> FunctionScorer:
    """`folder` holds the publisher's files. Without it, the hub is asked for those that its cache lacks."""
    if folder and (missing := [file for file in FILES.files if not (folder / file).is_file()]):
        raise InputError(f"it lacks {', '.join(missing)}; copy them from the hub page of {FILES.repository}", folder)
    for module in ("torch", "transformers"):  # before a long download
        require(module, NAME, FILES.requirement)
    source = folder or FILES.cached() or FILES.fetch()
    try:
        scorer = huggingface_scorer(source, bfloat16=True)
    except InputError as error:
        remedy = "copy it again" if folder else f"mend it with: {FILES.mending_command}"
        raise InputError(f"{error.cause.rstrip('.')}; if a file is damaged, {remedy}", source) from error
    settings = json.loads(read_text(SETTINGS))
    return replace(
        scorer,
        acoustic_scale=settings["acoustic_scale"],
        word_penalty=settings["word_penalty"],
        calibration=settings["calibration"] and Calibration.from_json(settings["calibration"]),
        language="en",
    )


def download() -> Path:
    """Make the hub's cache hold a sound copy, and give its folder."""
    return FILES.sound_copy(_is_sound)


def _is_sound(folder: Path) -> bool:
    try:
        for file in _JSON_FILES:
            json.loads((folder / file).read_bytes())
    except ValueError:
        return False
    return file_digest(folder / _WEIGHTS) == _WEIGHTS_SHA256
