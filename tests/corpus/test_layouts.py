import logging

import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.corpus import corpus_lexicon, find_utterances, read_corpus

SPHINX = {
    "etc/db_train.fileids": "s1/a\ns2/b.x\n",
    "etc/db_train.transcription": "<s> READ(2) <sil> IT </s> (b.x)\n<s> YES </s>(a)\n",
    "etc/db_test.fileids": "s3/c\n",
    "etc/db_test.transcription": "NO THE(2)\n",
    "etc/db.dic": "",
    "etc/a-backup.dic": "",
    "wav/s1/a.wav": 0.1,
    "wav/s2/b.x.SPH": 0.1,
    "wav/s3/c.flac": 0.1,
}


def summary(utterances):
    return [(u.id, u.speaker, u.words and " ".join(u.words)) for u in utterances]


def test_sphinx(tree, caplog):
    caplog.set_level(logging.INFO)
    root = tree(SPHINX)
    assert summary(read_corpus(root)) == [("a", "s1", "YES"), ("b.x", "s2", "READ IT")]
    assert "using the part 'train'" in caplog.text
    assert all(len(u.read(16000)) == 1600 for u in read_corpus(root))
    for source in f"{root}:test", root / "etc/db_test.fileids", root / "etc/db_test.transcription":
        assert summary(read_corpus(source)) == [("c", "s3", "NO THE")]
        assert corpus_lexicon(source) == root / "etc/db.dic"
    assert read_corpus(root, default_part="test") == find_utterances([root]) == read_corpus(f"{root}:TEST")
    with pytest.raises(InputError, match="no part 'dev'; the parts are: test, train"):
        read_corpus(f"{root}:dev")
    with pytest.raises(InputError, match="2 lines for 1 files"):
        read_corpus(f"{tree({'etc/db_test.transcription': 'A' + chr(10) + 'B'})}:test")


def test_librispeech_parts_are_never_mixed(tree):
    root = tree(
        {
            "dev-clean/19/198/19-198-0001.flac": 0.1,
            "dev-clean/19/198/19-198.trans.txt": "19-198-0001 GOOD DAY\n",
            "test-clean/7/8/7-8-0000.flac": 0.1,
        }
    )
    for source in root / "dev-clean", f"{root}:dev-clean", root / "dev-clean/19/198":
        assert summary(read_corpus(source)) == [("19-198-0001", "19", "GOOD DAY")]
    with pytest.raises(InputError, match="dev-clean, test-clean"):
        read_corpus(root)


def test_a_folder_of_audio_and_text(tree):
    root = tree(
        {
            "a.WAV": 0.1,
            "a.TXT": "go\non\n",
            "._a.wav": "resource fork",
            "s1/b c.v2.wav": 0.1,
            "s1/b c.v2.lab": "0 100 one\n100 200 two\n",
            "s1/d.wav": 0.1,
            "notes.txt": "no audio",
        }
    )
    (root / "s1/loop").symlink_to(root)
    assert summary(read_corpus(root)) == [("a", "a", "go on"), ("b_c.v2", "s1", "one two"), ("d", "s1", None)]
    assert corpus_lexicon(root) is None


def test_nothing_to_read(tmp_path):
    for read in read_corpus, find_utterances:
        with pytest.raises(InputError, match="no utterances found"):
            read(tmp_path)
    with pytest.raises(InputError, match="no such corpus"):
        read_corpus(tmp_path / "absent")


def test_bad_inputs_fail_only_when_read(tree, caplog):
    root = tree({"d/bad.wav": "text", "d/bad.txt": "\0", "empty/x.txt": "", "12:30.wav": 0.1})
    *failing, good = find_utterances(
        [root / "absent.wav", root / ("n" * 300), root / "d", root / "empty", root / "12:30.wav"]
    )
    assert (good.id, len(good.read(16000))) == ("12:30", 1600)
    assert "empty: no utterances found" in caplog.text
    assert len(failing) == 3
    for utterance in failing:
        with pytest.raises(InputError, match=utterance.id):
            utterance.read(16000)


def test_duplicate_ids_are_made_distinct(tree, caplog):
    root = tree(dict.fromkeys(["go/x.wav", "no/x.flac", "no/x.wav", "no/y.wav"], 0.1))
    assert [u.id for u in find_utterances([root])] == ["go/x", "no/x", "no/x-2", "y"]
    assert "duplicate IDs (x)" in caplog.text
    assert [u.id for u in find_utterances([root / "go/x.wav", root / "go/x.wav", root / "go"])] == ["x"]


def test_real_corpora(corpora):
    for source, utterances, words in ("an4:test", 130, 773), ("read-speech/dev-5k", 236, 2753):
        found = read_corpus(corpora / "data" / source)
        assert (len(found), sum(len(u.words) for u in found)) == (utterances, words)
        assert all(u.recording.is_file() for u in found)
    assert corpus_lexicon(corpora / "data/an4:train").name == "an4.dic"
