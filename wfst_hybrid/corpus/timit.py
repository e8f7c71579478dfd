"""TIMIT as the LDC ships it: {train,test}/drN/SPEAKER/SENTENCE.{wav,wrd,phn}, in either letter case."""

from pathlib import Path

from wfst_hybrid.corpus.listing import children
from wfst_hybrid.corpus.utterance import Utterance
from wfst_hybrid.errors import InputError
from wfst_hybrid.files import read_lines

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
