"""Telling which layout a corpus has, and which part of it is meant."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.files import StrPath, naming_failures
from wfst_hybrid._base.protection import is_recording, note_input, protect
from wfst_hybrid.corpus.folders import (
    HELD_OUT_PARTS,
    file_utterance,
    into_parts,
    is_annotation,
    read_folder,
    read_recording,
)
from wfst_hybrid.corpus.kaldi import DATA_FILES, read_kaldi
from wfst_hybrid.corpus.ldc import read_timit, read_wsj, timit_parts, wsj_parts
from wfst_hybrid.corpus.metadata import common_voice_parts, is_corpus_table, metadata_files, table_parts
from wfst_hybrid.corpus.sphinx import LIST_SUFFIXES, read_sphinx, sphinx_lexicon, sphinx_parts
from wfst_hybrid.corpus.tables import TABLE_SUFFIXES, NotTranscriptsError
from wfst_hybrid.corpus.utterance import Parts, Utterance, children

logger = logging.getLogger(__name__)

# What a default part is called in each corpus, the best first.
_USUAL_NAMES = {
    "train": ("train", "validated", "si284", "si84"),
    "dev": ("dev", "dev93"),
    "test": ("core-test", "test", "nov92"),
}
_LIBRISPEECH_PART = re.compile(r"(train|dev|test)-(clean|other)(-\d+)?")


def read_corpus(source: StrPath, allow_commands: bool = False, *, default_part: str = "train") -> list[Utterance]:
    """The utterances of a corpus, or of one part of it: `PATH:PART`.

    A corpus that has parts gives `default_part` when none is named. Shell commands in a wav.scp are refused unless
    `allow_commands` is set, and then run only when the audio is read.
    """
    protect_corpora()
    return _with_distinct_ids(_read(source, allow_commands, default_part, with_text=True))


def find_utterances(inputs: Iterable[StrPath], allow_commands: bool = False) -> list[Utterance]:
    """What there is to transcribe in audio files, folders and corpora. A corpus with parts gives its test part.

    A file that is missing or unreadable fails only when it is read, so that the rest of a batch goes on.
    """
    protect_corpora()
    sources = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    found: list[Utterance] = []
    for source in sources:
        path, _ = _split_part(source)
        if not (os.path.isdir(path) or _is_listing(path)):  # noqa: PTH112 - Path.is_dir raises on unreadable paths
            found.append(file_utterance(Path(source)))
            continue
        try:
            found += _read(source, allow_commands, "test", with_text=False)
        except _NoUtterancesError as error:
            if len(sources) == 1:
                raise
            logger.warning("%s", error)
    if not found:
        raise InputError("no utterances found")
    return _with_distinct_ids(found)


def corpus_lexicon(source: StrPath) -> Path | None:
    """The corpus's own pronouncing dictionary, if it has one."""
    path, _ = _split_part(source)
    root = path.parent if _is_listing(path) else path
    if sphinx_parts(root):
        return sphinx_lexicon(root)
    entries = children(root)
    return entries.get("lexiconp.txt") or entries.get("lexicon.txt")


def protect_corpora() -> None:
    """Keep the running command from replacing a corpus's transcripts and lists, even those that it doesn't read."""
    protect(_belongs_to_corpus, "the transcript of a recording, or a list of a corpus")


def _belongs_to_corpus(path: Path) -> bool:
    if path.name in DATA_FILES:
        return os.path.exists(path.with_name("wav.scp"))  # noqa: PTH110
    return path.name.lower().endswith((".trans.txt", ".ndx", ".dot")) or _is_listing(path) or is_annotation(path)


class _NoUtterancesError(InputError):
    pass


def _split_part(source: StrPath) -> tuple[Path, str | None]:
    """A path that exists wins, so names with a colon in them still work."""
    path, _, part = os.fspath(source).rpartition(":")
    if part and os.path.isdir(path) and not os.path.lexists(source):  # noqa: PTH112
        return Path(path), part
    return Path(source), None


def _is_listing(path: Path) -> bool:
    return path.name == "wav.scp" or path.suffix in LIST_SUFFIXES or is_corpus_table(path)


def _read(source: StrPath, allow_commands: bool, default_part: str, with_text: bool) -> list[Utterance]:
    path, part = _split_part(source)
    with naming_failures(path):
        if path.is_dir() and (lexicon := corpus_lexicon(path)):
            note_input(lexicon)
        if path.suffix in LIST_SUFFIXES and not path.is_dir():
            found = read_sphinx(path)
        elif path.name == "wav.scp":
            found = read_kaldi(path.parent, allow_commands)
        elif not path.is_dir():
            found = _read_file(path, default_part)
        elif part is None and (path / "wav.scp").exists():
            found = read_kaldi(path, allow_commands)
        elif parts := _parts(path, allow_commands):
            found = parts[_choose(parts, part, default_part, path)]()
        elif parts := _table_parts(path, part, with_text):
            found = _read_split(parts, part, default_part, path)
        elif part is None:
            found = _read_plain_folder(path, default_part) if with_text else read_folder(path, with_text)
        else:
            found = _read_sub_folder(path, part, allow_commands, default_part, with_text)
    if not found:
        raise _NoUtterancesError("no utterances found", source)
    return found


def _read_plain_folder(root: Path, default_part: str) -> list[Utterance]:
    found = read_folder(root)
    parts = into_parts(root, found)
    return _read_split(parts, None, default_part, root) if len(parts) > 1 else found


def _read_sub_folder(
    root: Path, part: str, allow_commands: bool, default_part: str, with_text: bool
) -> list[Utterance]:
    """`test` also names a folder such as `test_set`."""
    folders = {name: entry for name, entry in children(root).items() if entry.is_dir()}
    if part.lower() not in folders and part.lower() in (parts := into_parts(root, read_folder(root, with_text))):
        return parts[part.lower()]()
    return _read(folders[_choose(folders, part, default_part, root)], allow_commands, default_part, with_text)


def _read_file(path: Path, default_part: str) -> list[Utterance]:
    if not path.exists():
        raise InputError("no such corpus", path)
    if path.suffix.lower() in TABLE_SUFFIXES:
        return _read_split(table_parts(path.parent, [path]), None, default_part, path.parent)
    if is_recording(path) and (found := read_recording(path))[0].words is not None:
        return found
    raise InputError("not a corpus: expected a folder, a table, a manifest, or a recording with its transcript", path)


def _table_parts(root: Path, part: str | None, with_text: bool) -> Parts:
    """The parts of a corpus that tables describe; empty for any other folder."""
    if parts := common_voice_parts(root):
        return parts
    entries = children(root)
    # Common Voice's archives have a folder for each language.
    locales = [name for name, entry in entries.items() if os.path.isdir(entry / "clips") and common_voice_parts(entry)]  # noqa: PTH112
    if len(locales) > 1 and part is None:
        raise InputError(f"name the folder of one of its languages: {some_of(locales, 20)}", root)
    if len(locales) == 1 and not (part and part.lower() in entries):
        return common_voice_parts(entries[locales[0]])
    if not (with_text or part):  # All the audio is wanted, unless the tables cut it into segments.
        with suppress(InputError):
            parts = table_parts(root, metadata_files(root))
            if any(each.start or each.end for read in parts.values() for each in read()):
                return parts
        return {}
    try:
        parts = table_parts(root, metadata_files(root))
    except NotTranscriptsError:
        if not with_text or any(each.words is not None for each in read_folder(root)):
            return {}
        raise
    if not part or part.lower() in parts or part.lower() not in entries:
        return parts
    inside = [
        each for read in parts.values() for each in read() if each.recording.is_relative_to(entries[part.lower()])
    ]
    return {part.lower(): inside.copy} if inside else {}


def _read_split(parts: Parts, part: str | None, default_part: str, root: Path) -> list[Utterance]:
    if part is None and list(parts) in ([], ["train"]):
        return parts["train"]() if parts else []
    if part is None and default_part == "train" and parts.keys() <= set(HELD_OUT_PARTS):
        raise InputError(f"it has no part for training; to use another, name it, as in {root}:{min(parts)}", root)
    return parts[_choose(parts, part, default_part, root)]()


def _parts(root: Path, allow_commands: bool) -> Parts:
    """A reader for each part of a corpus whose parts must not be mixed; empty for any other folder."""
    if lists := sphinx_parts(root):
        return {name: partial(read_sphinx, listing) for name, listing in lists.items()}
    if names := wsj_parts(root):
        return {name: partial(read_wsj, root, name) for name in names}
    if names := timit_parts(root):
        return {name: partial(read_timit, root, name) for name in names}
    entries = children(root)
    if names := [name for name in entries if _LIBRISPEECH_PART.fullmatch(name)]:
        return {name: partial(read_folder, entries[name]) for name in names}
    return {
        name: partial(read_kaldi, entry, allow_commands)
        for name, entry in entries.items()
        if os.path.exists(entry / "wav.scp")  # noqa: PTH110
    }


def _choose(parts: Iterable[str], part: str | None, default_part: str, root: Path) -> str:
    names = list(parts)
    if part is not None:
        if part.lower() not in names:
            raise InputError(f"no part {part!r}; the parts are: {some_of(names, 20) or 'none'}", root)
        return part.lower()
    usual = [name for name in _USUAL_NAMES.get(default_part, [default_part]) if name in names]
    if not usual and len(names) > 1:
        raise InputError(f"name one of its parts, as in {root}:{names[0]}; they are: {some_of(names, 20)}", root)
    chosen = (usual or names)[0]
    logger.info("%s: using the part %r; choose with %s:PART from %s", root, chosen, root, some_of(names, 20))
    return chosen


def _with_distinct_ids(utterances: list[Utterance]) -> list[Utterance]:
    """Drop what is listed twice, and put folder names before the IDs that different recordings share."""
    utterances = list(dict.fromkeys(utterances))
    groups: dict[str, list[int]] = {}
    for index, utterance in enumerate(utterances):
        groups.setdefault(utterance.id, []).append(index)
    shared = {name: indices for name, indices in groups.items() if len(indices) > 1}
    taken = Counter(groups.keys() - shared.keys())
    for name, indices in shared.items():
        paths = [Path(os.path.abspath(utterances[index].recording)) for index in indices]  # noqa: PTH100 - keep links
        common = os.path.commonpath([path.parent for path in paths])
        for index, path in zip(indices, paths, strict=True):
            longer = "_".join("/".join([*path.parent.relative_to(common).parts, name]).split())
            taken[longer] += 1
            while taken[longer] > 1:
                longer = f"{longer}-{taken[longer]}"
                taken[longer] += 1
            utterances[index] = replace(utterances[index], id=longer)
    if shared:
        example = ", ".join(utterances[index].id for index in next(iter(shared.values()))[:2])
        logger.warning("duplicate IDs (%s) were made distinct, as in %s", some_of(shared), example)
    return utterances
