"""CTC models from the Hugging Face hub, or from a folder that `save_pretrained` wrote."""

from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid.acoustic.function import FunctionScorer
from wfst_hybrid.acoustic.network import log_softmax
from wfst_hybrid.acoustic.unit_lists import units_by_index
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath
from wfst_hybrid.optional import require
from wfst_hybrid.units.inventory import BLANK

_PURPOSE, _EXTRA = "A Hugging Face model", "'wfst-hybrid[hf]'"
_ACOUSTIC_SCALE = 1.5  # such models have learnt some of the language, so an n-gram model should count for less


def huggingface_scorer(name: StrPath) -> FunctionScorer:
    """Code that comes with a model is never run, and weights are never unpickled."""
    torch, transformers = require("torch", _PURPOSE, _EXTRA), require("transformers", _PURPOSE, _EXTRA)
    model, extractor, tokenizer, delimiter = _load(transformers, str(name))
    rate = extractor.sampling_rate

    def score(samples: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            logits = model(**extractor(samples, sampling_rate=rate, return_tensors="pt")).logits
        return log_softmax(logits[0].float().numpy())

    # Whatever they are called, the padding token is the blank, and the delimiter parts words.
    names = {index: "|" if token == delimiter else token for token, index in tokenizer.get_vocab().items()}
    names[tokenizer.pad_token_id if tokenizer.pad_token_id is not None else model.config.pad_token_id] = BLANK
    # An adapter subsamples further than the configuration's ratio says. A shift of zero is measured.
    hop = 0 if getattr(model.config, "add_adapter", False) else getattr(model.config, "inputs_to_logits_ratio", 0)
    hop = hop if model.main_input_name == "input_values" else 0
    units = units_by_index(names, model.config.vocab_size)
    return FunctionScorer(score, units, sample_rate=rate, frame_shift=hop / rate, acoustic_scale=_ACOUSTIC_SCALE)


def _load(transformers: Any, name: str) -> tuple[Any, Any, Any, str | None]:
    """The model, its feature extractor, its tokenizer, and the token between words."""
    if name.startswith((".", "/")) and not Path(name).is_dir():
        raise InputError("no such folder", name)
    logs = transformers.utils.logging
    verbosity, has_bars = logs.get_verbosity(), logs.is_progress_bar_enabled()
    logs.set_verbosity_error()
    logs.disable_progress_bar()
    try:
        model, report = transformers.AutoModelForCTC.from_pretrained(
            name, trust_remote_code=False, use_safetensors=True, output_loading_info=True
        )
        extractor = transformers.AutoFeatureExtractor.from_pretrained(name, trust_remote_code=False)
        tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False)
        # Some versions of transformers forget a tokenizer's own delimiter when they load it.
        stored = transformers.models.auto.tokenization_auto.get_tokenizer_config(name).get("word_delimiter_token")
    except Exception as error:  # the hub's client, transformers and safetensors share no narrower base
        reason = str(error).strip().partition("\n")[0][:300]
        raise InputError(f"cannot load it as a CTC model with safetensors weights: {reason}", name) from error
    finally:
        logs.set_verbosity(verbosity)
        if has_bars:
            logs.enable_progress_bar()
    # transformers fills missing weights at random. The masking vector serves only in training.
    if missing := sorted(key for key in report["missing_keys"] if "masked_spec_embed" not in key):
        raise InputError(f"the model lacks weights, such as {missing[0]}; was it fine-tuned with CTC?", name)
    return model.float().eval(), extractor, tokenizer, stored.get("content") if isinstance(stored, dict) else stored
