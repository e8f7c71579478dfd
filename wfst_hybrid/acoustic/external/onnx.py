"""ONNX models that turn samples, or NeMo's or icefall's features, into scores."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid._base.files import StrPath, read_text
from wfst_hybrid.acoustic.external.function import FunctionScorer
from wfst_hybrid.acoustic.external.unit_lists import chosen_language, read_units, split_settings, units_by_index
from wfst_hybrid.graph.units import BLANK, find_blank

# The log-mel features that NeMo's and icefall's models are trained on: [frames, bands], a frame every 10 ms.

NEMO_NORMALISATIONS = {"per_feature": 0, "all_features": (0, 1)}  # each with the axes that it averages over
_PRE_EMPHASIS = 0.97
_LOG_GUARD = 2.0**-24
_DEVIATION_GUARD = 1e-5
_QUARTZNET_BANDS = 64  # QuartzNet and Jasper have windows of 20 ms, and later models 25 ms with more bands


def icefall_features(samples: np.ndarray, rate: int, bands: int) -> np.ndarray:
    """Kaldi's filter bank with Lhotse's defaults, on samples between -1 and 1."""
    options = _options(rate, bands)
    options.frame_opts.snip_edges = False
    options.mel_opts.high_freq = -400  # below the Nyquist frequency
    return _frames(options, samples)


def nemo_features(samples: np.ndarray, rate: int, bands: int, normalisation: str | None) -> np.ndarray:
    """Kaldi emphasises each frame by itself, and floors the energies. NeMo does neither, so those steps are here."""
    options = _options(rate, bands)
    options.frame_opts.frame_length_ms = 20 if bands == _QUARTZNET_BANDS else 25
    options.frame_opts.window_type = "hanning"
    options.frame_opts.preemph_coeff = 0
    options.frame_opts.remove_dc_offset = False
    options.mel_opts.low_freq = 0
    options.mel_opts.is_librosa = True
    options.use_log_fbank = False
    emphasised = np.concatenate([samples[:1], samples[1:] - _PRE_EMPHASIS * samples[:-1]])
    centred = np.pad(emphasised, round(options.frame_opts.frame_length_ms * rate / 2000))
    features = np.log(_frames(options, centred)[:-1] + _LOG_GUARD, dtype=np.float64)  # the last lies past the end
    if normalisation is None:
        return features
    axes: Any = NEMO_NORMALISATIONS[normalisation]
    return (features - features.mean(axes)) / (features.std(axes, ddof=1) + _DEVIATION_GUARD)


def _library() -> ModuleType:
    return require("kaldi_native_fbank", "An ONNX model that takes features", "'wfst-hybrid[onnx]'")


def _options(rate: int, bands: int) -> Any:
    options = _library().FbankOptions()
    options.frame_opts.samp_freq = rate
    options.frame_opts.dither = 0
    options.mel_opts.num_bins = bands
    return options


def _frames(options: Any, samples: np.ndarray) -> np.ndarray:
    bank = _library().OnlineFbank(options)
    bank.accept_waveform(options.frame_opts.samp_freq, samples.tolist())
    bank.input_finished()
    return np.array([bank.get_frame(frame) for frame in range(bank.num_frames_ready)])


# What an ONNX model is fed: samples, or the features of the toolkit that exported it.

Feeder = Callable[[np.ndarray], dict[str, np.ndarray]]  # from samples to the value of each input
Arranger = Callable[[np.ndarray], tuple[np.ndarray, int]]  # from samples to the first input and its length

_TYPES = {"tensor(float)": "f4", "tensor(float16)": "f2", "tensor(int64)": "i8", "tensor(int32)": "i4"}
_USUAL_BANDS = 80
_MAX_BANDS = 256
_WRAP = "wrap it in a FunctionScorer that computes them"


def feeder(session: Any, rate: int, normalises_samples: bool, normalisation: str | None) -> Feeder:
    """`normalisation` replaces the one that a NeMo model's metadata names."""
    inputs = session.get_inputs()
    metadata = session.get_modelmeta().custom_metadata_map
    if not inputs or any(each.type not in _TYPES for each in inputs):
        raise InputError("the model must take samples or features, with their length or a mask")
    if normalisation is not None and inputs[0].name != "audio_signal":
        raise InputError("normalise= is only for NeMo's models")
    if len(inputs[0].shape) <= 2:
        arrange = _samples(len(inputs[0].shape), normalises_samples)
    elif session.get_outputs()[0].name in ("encoder_out", "outputs"):
        raise InputError("this is a transducer's encoder; export the model's CTC branch")
    elif any(len(each.shape) > 1 for each in inputs[1:]):
        raise InputError("this model streams, and takes its own state as input; export it as a non-streaming model")
    elif inputs[0].name == "audio_signal":
        arrange = _nemo(metadata, rate, _bands(inputs[0].shape[1]), normalisation)
    elif [each.name for each in inputs] == ["x", "x_lens"] and _is_icefalls(metadata):
        arrange = _icefall(rate, _bands(inputs[0].shape[2]))
    else:
        raise InputError(f"the model takes features, but is neither NeMo's nor icefall's; {_WRAP}")

    def feed(samples: np.ndarray) -> dict[str, np.ndarray]:
        first, length = arrange(samples)
        values = [first, *(np.ones((1, length)) if len(each.shape) == 2 else [length] for each in inputs[1:])]
        return {each.name: np.asarray(value, _TYPES[each.type]) for each, value in zip(inputs, values, strict=True)}

    return feed


def _samples(dimensions: int, normalises: bool) -> Arranger:
    def arrange(samples: np.ndarray) -> tuple[np.ndarray, int]:
        if normalises:
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + 1e-7)
        return samples[None] if dimensions == 2 else samples, len(samples)

    return arrange


def _nemo(metadata: Mapping[str, str], rate: int, bands: int, chosen: str | None) -> Arranger:
    """NeMo itself writes no metadata. sherpa-onnx's scripts add it."""
    if metadata.get("is_giga_am") == "1":
        raise InputError(f"GigaAM has features of its own; {_WRAP}")
    name = metadata.get("normalize_type", "per_feature") if chosen is None else chosen
    normalisation = None if name.lower() in ("", "na", "none") else name
    if normalisation and normalisation not in NEMO_NORMALISATIONS:
        raise InputError(f"unknown normalisation {name!r:.40}; choose from {', '.join(NEMO_NORMALISATIONS)}, none")

    def arrange(samples: np.ndarray) -> tuple[np.ndarray, int]:
        features = nemo_features(samples, rate, bands, normalisation)
        return features.T[None], len(features)

    return arrange


def _icefall(rate: int, bands: int) -> Arranger:
    def arrange(samples: np.ndarray) -> tuple[np.ndarray, int]:
        features = icefall_features(samples, rate, bands)
        return features[None], len(features)

    return arrange


def _is_icefalls(metadata: Mapping[str, str]) -> bool:
    """WeNet's and FireRed's models have inputs like icefall's, but other features."""
    return metadata.get("model_type", "zipformer").startswith(("zipformer", "conformer"))


def _bands(size: int | str | None) -> int:
    if not isinstance(size, int):
        return _USUAL_BANDS
    if not 3 <= size <= _MAX_BANDS:
        raise InputError(f"the model takes {size} features for each frame, which can't be mel bands; {_WRAP}")
    return size


_UNIT_FILES = ("units.txt", "tokens.txt", "vocab.json", "vocab.txt")


def onnx_scorer(name: StrPath) -> FunctionScorer:
    """The first output is the scores. Files beside the model name its units."""
    path, settings = split_settings(name, "blank", "lang", "normalise")
    if not Path(path).is_file():
        raise InputError("no such file", path)
    if (unit_file := _beside(path, *_UNIT_FILES)) is None:
        raise InputError(f"the names of the model's units must lie beside it, in {' or '.join(_UNIT_FILES)}", path)
    units = read_units(unit_file, settings)
    rate, normalises = _preprocessing(path)
    session = _session(path)
    output = session.get_outputs()[0]
    columns = output.shape[-1] if output.shape and isinstance(output.shape[-1], int) else len(units)
    if unit_file.suffix == ".json" and _beside(path, "added_tokens.json"):
        units = units_by_index(dict(enumerate(units)), max(len(units), columns))  # such as <s> and </s>
    if output.name == "logprobs" and columns == len(units) + 1 and not find_blank(units):
        units = (*units, BLANK)  # NeMo's vocabulary leaves it out

    def score(samples: np.ndarray) -> np.ndarray:
        inputs = feed(samples)
        try:
            return session.run([output.name], inputs)[0]
        except Exception as error:
            raise InputError(f"the model failed on {len(samples):,} samples: {error}", path) from error

    try:
        feed = feeder(session, rate, normalises, settings.get("normalise"))
        return FunctionScorer(score, units, sample_rate=rate, language=chosen_language(settings), speech_only=True)
    except InputError as error:
        error.path = error.path or path
        raise


def _session(path: str) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # threads work on whole utterances instead
    options.log_severity_level = 4
    try:
        return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise InputError(f"cannot load it as an ONNX model: {error}", path) from error


def _beside(model: StrPath, *names: str) -> Path | None:
    """Exports for the Hugging Face hub keep the model in a folder `onnx`, below its other files."""
    folder = Path(model).absolute().parent
    folders = [folder, folder.parent] if folder.name == "onnx" else [folder]
    return next((each / name for each in folders for name in names if (each / name).is_file()), None)


def _preprocessing(model: StrPath) -> tuple[int, bool]:
    """The sample rate, and whether the samples are scaled to zero mean and unit variance."""
    if (path := _beside(model, "preprocessor_config.json", "processor_config.json")) is None:
        return 16000, False
    text = read_text(path)
    try:
        settings = json.loads(text)
        settings = settings.get("feature_extractor", settings)  # as newer versions of transformers store it
        rate = settings.get("sampling_rate", 16000)
    except (ValueError, AttributeError):
        raise InputError("not a valid JSON object", path) from None
    if not (isinstance(rate, int) and 4000 <= rate <= 192_000):
        raise InputError(f"sampling_rate must be a whole number from 4,000 to 192,000, not {rate!r}", path)
    return rate, bool(settings.get("do_normalize"))
