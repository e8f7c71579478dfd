"""SphinxTrain's layout: etc/NAME_PART.fileids, etc/NAME_PART.transcription, etc/NAME.dic and audio under wav/."""

import functools
import logging
import re
from pathlib import Path

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.files import read_lines
from wfst_hybrid._base.protection import AUDIO_SUFFIXES
from wfst_hybrid.corpus.utterance import Utterance, children

logger = logging.getLogger(__name__)

LIST_SUFFIXES = (".fileids", ".transcription")
_LINE = re.compile(r"(.*?)(?:(?<![^\s>])\(([^()]+)\))?")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


def sphinx_parts(root: Path) -> dict[str, Path]:
    """The .fileids file of each part; empty if `root` is not in this layout."""
    lists = [path for name, path in _etc_files(root).items() if name.endswith(".fileids")]
    parts = {path.stem.rpartition("_")[2].lower(): path for path in lists}
    return parts if len(parts) == len(lists) else {path.stem.lower(): path for path in lists}


def sphinx_lexicon(root: Path) -> Path | None:
    """The dictionary beside the lists. Of several, the one whose name starts theirs."""
    found = [path for name, path in _etc_files(root).items() if name.endswith((".dic", ".dict"))]
    named = [path for path in found if any(part.stem.startswith(path.stem) for part in sphinx_parts(root).values())]
    return next(iter(named or found), None)


def _etc_files(root: Path) -> dict[str, Path]:
    return children(root / "etc" if (root / "etc").is_dir() else root)


def read_sphinx(listing: Path) -> list[Utterance]:
    """The utterances of a .fileids or .transcription file."""
    fileids = listing.with_suffix(".fileids")
    transcription = listing.with_suffix(".transcription")
    names = [Path(line.replace("\\", "/")) for _, line in read_lines(fileids)]
    has_text = transcription == listing or transcription.exists()
    texts = _transcripts(transcription, names) if has_text else [None] * len(names)
    here = fileids.absolute().parent
    audio_root = next((folder for folder in (here / "wav", here.parent / "wav") if folder.is_dir()), here)

    @functools.cache
    def audio_in(folder: Path) -> dict[str, Path]:
        found = [path for path in children(folder).values() if path.suffix.lower() in AUDIO_SUFFIXES]
        return {path.stem: path for path in found} | {path.name: path for path in found}

    return [
        Utterance(
            name.name,
            name.parent.name or name.name,
            words,
            audio_in(audio_root / name.parent).get(name.name) or audio_root / f"{name}.wav",
        )
        for name, words in zip(names, texts, strict=True)
    ]


def _transcripts(path: Path, names: list[Path]) -> list[tuple[str, ...] | None]:
    """Match lines to files by their IDs; by position, as SphinxTrain does, if they have none or they repeat."""
    labels = []
    texts = []
    for _, line in read_lines(path):
        text, label = _LINE.fullmatch(line).groups("")  # type: ignore[union-attr]  # The pattern matches any line.
        words = re.sub(r"(?i)</?s>|<sil>", " ", text).split()
        labels.append(label.strip().rpartition("/")[2].lower())
        texts.append(tuple(_VARIANT.sub("", word) for word in words))
    by_label = dict(zip(labels, texts, strict=True))
    if "" in by_label or len(by_label) < len(labels):
        if len(texts) != len(names):
            raise InputError(f"{len(texts)} lines for {len(names)} files, and no distinct (ID) on every line", path)
        return list(texts)
    if missing := [name.name for name in names if name.name.lower() not in by_label]:
        logger.warning("%s: no line for %s", path, some_of(missing))
    return [by_label.get(name.name.lower()) for name in names]
