"""The models that are known by name."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from wfst_hybrid._base.resources import DATA
from wfst_hybrid.acoustic import pretrained
from wfst_hybrid.acoustic.external import parakeet
from wfst_hybrid.acoustic.hub import HubFiles

_WHISPER = "openai/whisper-base"


@dataclass(frozen=True)
class Download:
    """What a model needs from elsewhere."""

    files: HubFiles
    modules: tuple[str, ...]  # that fetch and run them
    fetch: Callable[[], Path]  # makes the hub's cache hold a sound copy, and gives its folder


@dataclass(frozen=True)
class NamedModel:
    folder: Path
    summary: str
    licence: str
    download: Download | None = None

    def megabytes(self) -> int:
        own = sum(path.stat().st_size for path in self.folder.iterdir())
        return round(own / 1e6) + (self.download.files.megabytes if self.download else 0)

    def state(self) -> str:
        if self.download is None:
            return "built in"
        if not all(map(find_spec, self.download.modules)):
            return f"needs pip install {self.download.files.requirement}"
        return "downloaded" if self.download.files.cached() else "not downloaded"


DEFAULT_MODEL = "english-small"
# Those that this project trained. Each is a `Model`, which can be adapted and saved.
NAMED_MODELS = {
    "english-small": NamedModel(DATA / "english", "the default: commands, streaming, small machines", "Apache-2.0"),
    "english-medium": NamedModel(
        DATA / "english-medium",
        "dictation, accents and children",
        "Apache-2.0",
        Download(
            pretrained.hub_files(_WHISPER),
            ("huggingface_hub", "onnx", "onnxruntime"),
            lambda: pretrained.download(_WHISPER).parent,
        ),
    ),
}
ALL_NAMED_MODELS = NAMED_MODELS | {
    parakeet.NAME: NamedModel(
        parakeet.SETTINGS.parent,
        "recordings, where accuracy matters more than speed",
        "CC-BY-4.0",
        Download(parakeet.FILES, ("huggingface_hub", "torch", "transformers"), parakeet.download),
    ),
}
