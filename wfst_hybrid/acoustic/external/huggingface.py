"""CTC models from the Hugging Face hub, or from a folder that `save_pretrained` wrote."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic.external.function import FunctionScorer
from wfst_hybrid.acoustic.external.unit_lists import chosen_language, split_settings, units_by_index, with_blank
from wfst_hybrid.acoustic.hybrid.network import log_softmax
from wfst_hybrid.acoustic.parakeet.checkpoint import CONFIG, FILES, is_parakeet
from wfst_hybrid.graph.units import BLANK

_PURPOSE = "A Hugging Face model"
_EXTRA = "'wfst-hybrid[hf]'"
_ACOUSTIC_SCALE = 1.5  # such models have learnt some of the language, so an n-gram model should count for less
_WEIGHT_FILES = ("model.safetensors", "model.safetensors.index.json")


def huggingface_scorer(name: StrPath) -> FunctionScorer:
    """`NAME,lang=fra` picks the language of a model such as MMS, and `NAME,blank=TOKEN` names the blank.

    Code that comes with a model is never run, and weights are never unpickled.
    """
    torch = require("torch", _PURPOSE, _EXTRA)
    transformers = require("transformers", _PURPOSE, _EXTRA)
    name, settings = split_settings(name, "lang", "blank")
    if name.startswith((".", "/")) and not Path(name).is_dir():
        raise InputError("no such folder", name)
    with _loading(transformers, name):
        parakeet = _parakeet_folder(transformers, name)
    if parakeet:
        from wfst_hybrid.acoustic.parakeet.scorer import folder_scorer

        return folder_scorer(parakeet)
    with _loading(transformers, name):
        model = _load_model(transformers, name, settings.get("lang"))
        extractor = transformers.AutoFeatureExtractor.from_pretrained(name, trust_remote_code=False)
        tokenizer, delimiter = _load_tokenizer(transformers, name, settings.get("lang"))
    rate = extractor.sampling_rate

    def score(samples: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            logits = model(**extractor(samples, sampling_rate=rate, return_tensors="pt")).logits
        return log_softmax(logits[0].float().numpy())

    names = {index: "|" if token == delimiter else token for token, index in tokenizer.get_vocab().items()}
    if "blank" in settings:
        units = with_blank(units_by_index(names, model.config.vocab_size), settings["blank"], name)
    else:
        names[_blank_column(model.config, tokenizer, lambda: score(_faint_noise(rate)))] = BLANK
        units = units_by_index(names, model.config.vocab_size)
    return FunctionScorer(
        score,
        units,
        sample_rate=rate,
        frame_shift=_samples_per_frame(model) / rate,
        acoustic_scale=_ACOUSTIC_SCALE,
        language=chosen_language(settings),
        speech_only=True,
    )


@contextmanager
def _loading(transformers: Any, name: str) -> Iterator[None]:
    """Keep the library quiet, and turn its errors into one line."""
    logs = transformers.utils.logging
    verbosity = logs.get_verbosity()
    has_bars = logs.is_progress_bar_enabled()
    logs.set_verbosity_error()
    logs.disable_progress_bar()
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the hub's client, transformers and safetensors share no narrower base
        reason = str(error).strip().partition("\n")[0][:300]
        raise InputError(f"cannot load it as a CTC model: {reason}", name) from error
    finally:
        logs.set_verbosity(verbosity)
        if has_bars:
            logs.enable_progress_bar()


def _parakeet_folder(transformers: Any, name: str) -> Path | None:
    """We run a Parakeet ourselves. transformers is slower, and before version 5.23 it needs librosa for one."""
    config = transformers.utils.cached_file(name, CONFIG)
    if not (config and is_parakeet(Path(config).parent)):
        return None
    for file in FILES:
        transformers.utils.cached_file(name, file)
    return Path(config).parent


def _load_model(transformers: Any, name: str, language: str | None) -> Any:
    config = transformers.AutoConfig.from_pretrained(name, trust_remote_code=False)
    if language and not getattr(config, "adapter_attn_dim", None):
        raise InputError("lang= is for models with an adapter for each language, such as MMS; this has none", name)
    _check_weights(transformers, name)
    model, report = transformers.AutoModelForCTC.from_pretrained(
        name, config=config, dtype="float32", trust_remote_code=False, use_safetensors=True, output_loading_info=True
    )
    # transformers fills missing weights at random. The masking vector serves only in training.
    if missing := sorted(key for key in report["missing_keys"] if "masked_spec_embed" not in key):
        raise InputError(f"the model lacks weights, such as {missing[0]}; was it fine-tuned with CTC?", name)
    if language:
        model.load_adapter(language, use_safetensors=True)
    return model.eval()


def _check_weights(transformers: Any, name: str) -> None:
    """Asked for safetensors that a repository lacks, transformers has the hub convert it and open a pull request."""
    reason = ""
    for file in _WEIGHT_FILES:
        try:
            if transformers.utils.cached_file(name, file):
                return
        except OSError as error:
            reason = reason or str(error).partition("\n")[0][:200]
    raise InputError(
        f"no safetensors weights ({reason}). Weights in .bin files are pickles, and are not loaded; "
        "if you trust them, convert them with transformers' from_pretrained and save_pretrained",
        name,
    )


def _load_tokenizer(transformers: Any, name: str, language: str | None) -> tuple[Any, str | None]:
    """The tokenizer, and the token between words."""
    chosen = {"target_lang": language} if language else {}
    tokenizer = transformers.AutoTokenizer.from_pretrained(name, trust_remote_code=False, **chosen)
    # Some versions of transformers forget a tokenizer's own delimiter when they load it.
    stored = transformers.models.auto.tokenization_auto.get_tokenizer_config(name).get("word_delimiter_token")
    return tokenizer, stored.get("content") if isinstance(stored, dict) else stored


def _blank_column(config: Any, tokenizer: Any, score_silence: Callable[[], np.ndarray]) -> int:
    """transformers trains with the configuration's padding token as the blank, unless that names a blank of its own.

    Models from fairseq were trained with <s>, and their files often don't say so. Where the files leave doubt, the
    blank is the candidate that the model gives for silence.
    """
    if getattr(config, "blank_token_id", None) is not None:
        return config.blank_token_id
    named = (config.pad_token_id, tokenizer.pad_token_id, tokenizer.bos_token_id)
    candidates = list(dict.fromkeys(each for each in named if each is not None and each < config.vocab_size))
    if not candidates:
        raise InputError("the model's files don't say which token is the blank; name it, as in hf:NAME,blank=TOKEN")
    if len(candidates) == 1:
        return candidates[0]
    shares = np.exp(score_silence()[:, candidates]).mean(axis=0)
    return candidates[int(shares.argmax())] if shares.max() > 0.5 else candidates[0]


def _faint_noise(rate: int) -> np.ndarray:
    return np.random.default_rng(0).normal(0, 1e-3, rate).astype(np.float32)


def _samples_per_frame(model: Any) -> int:
    """Zero if it has to be measured. An adapter subsamples further than the configuration's ratio says."""
    if model.main_input_name != "input_values" or getattr(model.config, "add_adapter", False):
        return 0
    return getattr(model.config, "inputs_to_logits_ratio", 0)
