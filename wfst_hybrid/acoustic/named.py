"""The models that are known by name."""

from dataclasses import dataclass
from pathlib import Path

from wfst_hybrid.acoustic.pretrained import EXTRA, PUBLICATIONS, cached_file
from wfst_hybrid.errors import MissingDependencyError
from wfst_hybrid.resources import DATA


@dataclass(frozen=True)
class NamedModel:
    folder: Path
    summary: str
    licence: str
    encoder: str | None = None  # the pretrained one that it fetches

    def megabytes(self) -> int:
        own = sum(path.stat().st_size for path in self.folder.iterdir())
        return round(own / 1e6) + (PUBLICATIONS[self.encoder].megabytes if self.encoder else 0)

    def state(self) -> str:
        if self.encoder is None:
            return "built in"
        try:
            return "downloaded" if cached_file(self.encoder) else "not downloaded"
        except MissingDependencyError:
            return f"needs pip install {EXTRA}"


DEFAULT_MODEL = "english-small"
NAMED_MODELS = {
    "english-small": NamedModel(DATA / "english", "the default: commands, streaming, small machines", "Apache-2.0"),
    "english-medium": NamedModel(
        DATA / "english-medium", "dictation, accents and children", "Apache-2.0", "openai/whisper-base"
    ),
}
