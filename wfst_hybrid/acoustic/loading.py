"""From the name that a user gives as the model to a scorer."""

import re
from collections.abc import Callable
from pathlib import Path

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid.acoustic.external.huggingface import huggingface_scorer
from wfst_hybrid.acoustic.external.onnx import onnx_scorer
from wfst_hybrid.acoustic.external.unit_lists import UnitsOnly, read_units
from wfst_hybrid.acoustic.hybrid.stored import load_model
from wfst_hybrid.acoustic.named import MODELS
from wfst_hybrid.acoustic.parakeet.checkpoint import is_parakeet
from wfst_hybrid.acoustic.scorer import Scorer
from wfst_hybrid.text.languages import language_tag

PLUG_IN_GROUP = "wfst_hybrid.scorers"
_KINDS: dict[str, Callable[[str], Scorer]] = {
    "hf": huggingface_scorer,
    "onnx": onnx_scorer,
    "units": lambda path: UnitsOnly(read_units(path)),
}


def load_scorer(name: StrPath | None = None, language: str | None = None) -> Scorer:
    """A model's name or folder, an ONNX file, `hf:NAME`, `units:FILE` or `PLUG-IN:ARGUMENT`.

    Given the `language` of the speech, a model of several languages writes only in that one's script.
    """
    return in_language(_load(name), language)


def in_language(scorer: Scorer, language: str | None) -> Scorer:
    """The scorer for speech in `language`. One that can't be told the language stays as it is."""
    return scorer.in_language(language_tag(language)) if language and hasattr(scorer, "in_language") else scorer


def _load(name: StrPath | None) -> Scorer:
    if name is None:
        return load_model()
    path = Path(name)
    prefix, _, folder = str(name).partition(":")
    if (named := MODELS.get(prefix.lower())) and not (path / "model.json").is_file():
        if named.is_hybrid:
            return load_model(name)
        from wfst_hybrid.acoustic.parakeet.scorer import named_scorer  # else every first run would compile its kernels

        return named_scorer(named, Path(folder).expanduser() if folder else None)
    if not path.exists() and (match := re.fullmatch(r"([\w.-]{2,})(?::(.*))?", str(name), re.DOTALL)):
        kind, argument = match.groups()
        if kind in _KINDS and not argument:
            raise InputError(f"a name must follow, as in {kind}:NAME", name)
        if loader := _KINDS.get(kind) or _plug_in(kind, required=argument is not None):
            return loader(argument or "")
    if path.suffix.lower() == ".onnx":
        return onnx_scorer(path)
    if (path / "config.json").is_file() and not (path / "model.json").exists():
        from wfst_hybrid.acoustic.parakeet.scorer import folder_scorer

        return folder_scorer(path) if is_parakeet(path) else huggingface_scorer(path)
    return load_model(name)


def _plug_in(kind: str, required: bool) -> Callable[[str], Scorer] | None:
    from importlib.metadata import entry_points

    installed = entry_points(group=PLUG_IN_GROUP)
    if kind in installed.names:
        try:
            return installed[kind].load()
        except (ImportError, AttributeError) as error:
            raise InputError(f"the scorer plug-in {kind!r} cannot be loaded: {error}") from error
    if required:
        raise InputError(
            f"unknown kind of model {kind!r}; choose from {', '.join([*_KINDS, *sorted(installed.names)])}"
        )
    return None
