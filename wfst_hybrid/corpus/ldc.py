"""TIMIT and the Wall Street Journal corpora, as the LDC ships them."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.files import read_lines
from wfst_hybrid.corpus.utterance import Utterance, children, walk_files

logger = logging.getLogger(__name__)

# TIMIT as the LDC ships it: {train,test}/drN/SPEAKER/SENTENCE.{wav,wrd,phn}, in either letter case.

_CORE_TEST_SPEAKERS = """
    mdab0 mwbt0 felc0 mtas1 mwew0 fpas0 mjmp0 mlnt0 fpkt0 mlll0 mtls0 fjlm0
    mbpm0 mklt0 fnlp0 mcmj0 mjdh0 fmgd0 mgrt0 mnjm0 fdhc0 mjln0 mpam0 fmld0
"""
# The customary development set: 50 test speakers outside the core set.
_DEV_SPEAKERS = """
    faks0 mmdb1 mbdg0 fedw0 mtdt0 fsem0 mdvc0 mrjm4 mjsw0 mteb0 fdac1 mmdm2 mbwm0 mgjf0 mthc0 mbns0 mers0
    fcal1 mreb0 mjfc0 fjem0 mpdf0 mcsh0 mglb0 mwjg0 mmjr0 fmah0 mmwh0 fgjd0 mrjr0 mgwt0 fcmh0 fadg0 mrtk0
    fnmr0 mdls0 fdrw0 fjsj0 fjmg0 fmml0 mjar0 fkms0 fdms0 mtaa0 frew0 mdlf0 mrcs0 majc0 mroa0 mrws1
"""
# Each part's folder, and its speakers if it doesn't take them all.
_PARTS = {
    "train": ("train", ""),
    "dev": ("test", _DEV_SPEAKERS),
    "core-test": ("test", _CORE_TEST_SPEAKERS),
    "test": ("test", ""),
}
_REGIONS = [f"dr{number}" for number in range(1, 9)]


def timit_parts(root: Path) -> list[str]:
    """The parts under `root`. Each has a twin, PART-phones, whose transcripts are the 61 phones."""
    halves = _halves(root)
    return [part + suffix for suffix in ("", "-phones") for part, (half, _) in _PARTS.items() if half in halves]


def _halves(root: Path, depth: int = 2) -> dict[str, Path]:
    """The train and test folders. The disc has them under timit/, and the download under data/ or data/timit/."""
    entries = children(root)
    halves: dict[str, Path] = {
        name: entries[name]
        for name in ("train", "test")
        if name in entries and any(region in children(entries[name]) for region in _REGIONS)
    }
    inner = entries.get("timit") or entries.get("data")
    return _halves(inner, depth - 1) if inner and depth and not halves else halves


def read_timit(root: Path, part: str) -> list[Utterance]:
    """One of `timit_parts`, without the two SA sentences, which every speaker reads."""
    half, speakers = _PARTS[part.removesuffix("-phones")]
    label_suffix = ".phn" if part.endswith("-phones") else ".wrd"
    utterances = []
    for region in children(_halves(root)[half]).values():
        for speaker, folder in children(region).items():
            if speakers and speaker not in speakers.split():
                continue
            files = children(folder)
            for name, path in files.items():
                sentence, _, suffix = name.partition(".")
                if suffix == "wav" and not sentence.startswith("sa"):
                    labels = files.get(sentence + label_suffix)
                    words = _read_labels(labels) if labels else None
                    utterances.append(Utterance(f"{speaker}_{sentence}", speaker, words, path))
    return sorted(utterances, key=lambda utterance: utterance.id)


def _read_labels(path: Path) -> tuple[str, ...]:
    labels = []
    for number, line in read_lines(path):
        if len(fields := line.split()) != 3:
            raise InputError("expected a first sample, a last sample and a label", path, number)
        labels.append(fields[2])
    return tuple(labels)


# The Wall Street Journal corpora as the LDC ships them: .ndx lists, .dot transcripts, .wv1 audio.

_SI84 = "11-13.1/wsj0/doc/indices/train/tr_s_wv1.ndx"
_INDICES = {
    "si84": [_SI84],
    "si284": [_SI84, "13-34.1/wsj1/doc/indices/si_tr_s.ndx"],
    "nov92": ["11-13.1/wsj0/doc/indices/test/nvp/si_et_20.ndx"],
    "nov92-5k": ["11-13.1/wsj0/doc/indices/test/nvp/si_et_05.ndx"],
    "dev93": ["13-34.1/wsj1/doc/indices/h1_p0.ndx"],
    "dev93-5k": ["13-34.1/wsj1/doc/indices/h2_p0.ndx"],
    "nov93": ["13-32.1/wsj1/doc/indices/wsj1/eval/h1_p0.ndx"],
    "nov93-5k": ["13-32.1/wsj1/doc/indices/wsj1/eval/h2_p0.ndx"],
}
_WITHDRAWN = "si_tr_s/401/"  # In the index, but left out of the standard training sets.
_ON_THE_WAY = re.compile(r"\d\d[-_]\d+[._]\d|(wsj|csr|ldc).*")
_INDEX_LINE = re.compile(r"(\d+)_(\d+)_(\d+):\s*/?(\S+)")
_DOT_LINE = re.compile(r"(.*)\((\w{8})\)")


def wsj_parts(root: Path) -> list[str]:
    """The parts whose lists are under `root`, whether it holds the discs or their merged wsj0 and wsj1."""
    trees = list(_trees(root.absolute(), depth=4))
    if not trees:
        return []
    found = {
        index
        for indices in _INDICES.values()
        for index in indices
        for tree in trees
        if tree.name.lower() == index.split("/")[1] and _holds(tree, index.split("/")[2:])
    }
    return [part for part, indices in _INDICES.items() if found.issuperset(indices)]


def _trees(folder: Path, depth: int) -> Iterator[Path]:
    if folder.name.lower() in ("wsj0", "wsj1"):
        yield folder
    if depth:
        for name, entry in children(folder).items():
            if _ON_THE_WAY.fullmatch(name):
                yield from _trees(entry, depth - 1)


def _holds(folder: Path, names: list[str]) -> bool:
    entry = children(folder).get(names[0])
    return entry is not None and (len(names) == 1 or _holds(entry, names[1:]))


def read_wsj(root: Path, part: str) -> list[Utterance]:
    """The Sennheiser-microphone utterances of one of `wsj_parts`, with normalised transcripts."""
    discs = _Discs(root)
    names = [name for index in _INDICES[part] for name in _read_index(discs.find(index) or root / index)]
    listed = sorted({Path(name).stem: discs.find(name) for name in names if _WITHDRAWN not in name}.items())
    if absent := [key for key, path in listed if path is None]:
        raise InputError(f"{part} lists audio that is not here (is a disc missing?): {some_of(absent)}", root)
    texts: dict[str, tuple[str, ...]] = {}
    for session in dict.fromkeys(key[:6] for key, _ in listed):
        for path in discs.named(f"{session}00.dot"):
            texts |= _read_dot(path)
    if missing := [key for key, _ in listed if key not in texts]:
        logger.warning("%s: no .dot transcript for %s", root, some_of(missing))
    return [Utterance(key, key[:3], texts.get(key), path) for key, path in listed if path]


class _Discs:
    """Finds files by the names that the lists use, in any letter case, on separate or merged discs."""

    def __init__(self, root: Path) -> None:
        self._files: dict[str, list[Path]] = defaultdict(list)
        for path in walk_files(root.absolute()):
            self._files[path.name.lower()].append(path)

    def named(self, name: str) -> list[Path]:
        return self._files.get(name, [])

    def find(self, name: str) -> Path | None:
        """`name` is DISC/PATH. Another disc will do, since the Nov93 lists name the wrong one."""
        paths = self.named(name.rpartition("/")[2])
        endings = (name, name.partition("/")[2])
        return next((path for end in endings for path in paths if path.as_posix().lower().endswith(end)), None)


def _read_index(path: Path) -> Iterator[str]:
    for number, line in read_lines(path):
        if line.startswith(";"):
            continue
        if not (entry := _INDEX_LINE.fullmatch(line.lower())):
            raise InputError("expected a disc and a file, as in 11_1_1:wsj0/si_tr_s/01i/01ic0201.wv1", path, number)
        yield "{}-{}.{}/{}".format(*entry.groups()) + ("" if Path(entry[4]).suffix else ".wv1")


def _read_dot(path: Path) -> dict[str, tuple[str, ...]]:
    texts = {}
    for number, line in read_lines(path):
        if not (entry := _DOT_LINE.fullmatch(line)):
            raise InputError("expected a transcript and then its ID in parentheses", path, number)
        texts[entry[2].lower()] = tuple(word for token in entry[1].split() if (word := _spoken_word(token)))
    return texts


def _spoken_word(token: str) -> str:
    """A .dot token as the WSJ language models spell it; empty if it is no word."""
    if token in (".", "~", "~~") or (token.startswith("[") and token.endswith("]")):
        return ""  # A pause, a cut in the recording, or a noise.
    token = re.sub(r"(?<!\\)\([^)]*\)", "", token)  # What was left unsaid of a fragment: comp(any)-
    # Unless escaped, these mark a word as retracted <>, mispronounced *, stressed !, drawn out : or cut off ~.
    word = re.sub(r"\\(.)|[<>*!:~]", lambda mark: mark[1] or "", token).upper()
    return {"--DASH": "-DASH", "%PERCENT": "PERCENT", ".POINT": "POINT"}.get(word, word)
