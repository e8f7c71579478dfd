"""Agreement with NIST's sclite, utterance by utterance."""

import random
import re
import shutil
import subprocess

import pytest

from wfst_hybrid.evaluation.alignment import Leniency
from wfst_hybrid.evaluation.scoring import score_transcripts
from wfst_hybrid.evaluation.transcripts import read_sides


def ours(ref, hyp, flags):
    scores = score_transcripts(*read_sides([(ref, None), (hyp, None)]), Leniency("-F" in flags, "-D" in flags))
    return {
        each.id.lower(): (each.counts.correct, each.counts.substitutions, each.counts.deletions, each.counts.insertions)
        for each in scores.utterances
    }


def theirs(report):
    rows = re.findall(r"^id: \((.*)\)\n(?:.*\n)*?Scores: \(#C #S #D #I\) (.*)", report, re.MULTILINE)
    return {key: tuple(map(int, numbers.split())) for key, numbers in rows}


@pytest.mark.parametrize(
    ("name", "report", "flags"),
    [("csrnab", "test1", []), ("tests", "test7", ["-F", "-D"]), ("tests", "test7_noD", ["-F"])],
)
def test_nists_own_cases(corpora, name, report, flags):
    folder = corpora / "formats/sclite"
    expected = theirs((folder / f"base/{report}.pra").read_text())
    assert ours(folder / f"{name}.ref", folder / f"{name}.hyp", flags) == expected


def sentence(chance, words, depth, lengths=(0, 12)):
    def item():
        if depth and chance.random() < 0.2:
            branches = [sentence(chance, words, depth - 1, (0, 3)) or "@" for _ in range(chance.randint(2, 3))]
            return "{ " + " / ".join(branches) + " }"
        return chance.choice(words)

    return " ".join(item() for _ in range(chance.randint(*lengths)))


@pytest.mark.skipif(not shutil.which("sclite"), reason="sclite (from NIST's SCTK) is not on PATH")
@pytest.mark.parametrize(
    ("depths", "flags"), [((0, 0), []), ((2, 0), []), ((2, 2), []), ((1, 1), ["-F"]), ((1, 1), ["-F", "-D"])]
)
def test_random_transcripts(tmp_path, depths, flags):
    chance = random.Random(0)
    words = ["a", "A", "b", "ab", "c", "d", *(["a-", "-b", "(a)", "(c)"] if flags else [])]
    ref = tmp_path / "ref.trn"
    hyp = tmp_path / "hyp.trn"
    paths = (ref, hyp)
    for path, depth in zip(paths, depths, strict=True):
        path.write_text("".join(f"{sentence(chance, words, depth)} (s-{index})\n" for index in range(1000)))
    command = ["sclite", "-r", ref, "trn", "-h", hyp, "trn", "-i", "spu_id", "-o", "pralign", "stdout", *flags]
    expected = theirs(subprocess.check_output(command, text=True))
    found = ours(ref, hyp, flags)
    assert len(expected) == 1000
    assert {key: (found[key], value) for key, value in expected.items() if found[key] != value} == {}
