import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.corpus import find_utterances, read_corpus


def test_segments_speakers_and_relative_paths(tree, caplog):
    root = tree(
        {
            "my audio/r.wav": 2,
            "d/wav.scp": "r ../my audio/r.wav\n",
            "d/segments": "a r 0.5 1\nb r 1.5 -1\nc r 0 0.1",
            "d/text": "\ufeffa\tgo  on\r\n\r\nb\r\nz stray\r\n",
            "d/utt2spk": "a s1\nb s1\nc s2",
        }
    )
    a, b, c = found = read_corpus(root / "d")
    assert [(u.id, u.speaker, u.words) for u in found] == [
        ("a", "s1", ("go", "on")),
        ("b", "s1", ()),
        ("c", "s2", None),
    ]
    assert (a.read(16000) * 32768).tolist() == list(range(8000, 16000))
    assert sum(map(len, b.blocks(16000))) == 8000
    assert "no line for c" in caplog.text
    assert "no audio for z" in caplog.text
    assert read_corpus(root / "d/wav.scp") == read_corpus(f"{root}:d") == found

    before = {u.fingerprint for u in found}
    assert before == {u.fingerprint for u in read_corpus(root / "d")}
    tree({"my audio/r.wav": 1.9})
    assert len(before | {c.fingerprint}) == 4


def test_paths_from_the_working_directory(tree, monkeypatch):
    monkeypatch.chdir(tree({"audio/a.wav": 1, "data/train/wav.scp": "a audio/a.wav"}))
    assert len(read_corpus("data/train")[0].read(16000)) == 16000


def test_commands_run_only_when_allowed_and_read(tree, monkeypatch):
    monkeypatch.chdir(tree({"a.wav": 1, "d/wav.scp": "a touch ran; cat a.wav |\nb cat absent.wav |\nc echo hi |"}))
    for read in read_corpus, find_utterances:
        with pytest.raises(InputError, match=r"wav\.scp:1: .*--allow-commands"):
            read("d")
    a, b, c = read_corpus("d", allow_commands=True)
    assert not tree({}).joinpath("ran").exists()
    assert len(a.read(16000)) == 16000
    with pytest.raises(InputError, match=r"command for b failed.*absent\.wav"):
        b.read(16000)
    with pytest.raises(InputError, match="command for c: not audio"):
        c.read(16000)


def test_a_segment_may_name_its_channel(tree):
    root = tree({"a.wav": 1, "wav.scp": "r a.wav", "segments": "a r 0 1 0\nb r 0 1 1\nc r 0 1"})
    assert [each.channel for each in read_corpus(root)] == [1, 2, None]


def test_plain_conversions_need_no_command(tree):
    root = tree({"a.wv1": 1, "wav.scp": "a /tools/sph2pipe -f wav a.wv1 |\nb flac -c -d -s a.wv1 |"})
    assert [(u.command, len(u.read(16000))) for u in read_corpus(root)] == [(None, 16000)] * 2
    with pytest.raises(InputError, match="--allow-commands"):
        read_corpus(tree({"wav.scp": "a sph2pipe -f wav -c 1 a.wv1 |"}))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("wav.scp", "r a.wav\nr b.wav", "wav.scp:2: .*already on line 1"),
        ("wav.scp", "r", "wav.scp:1: expected"),
        ("wav.scp", "\n", "no utterances found"),
        ("segments", "a r 0", "segments:1: expected"),
        ("segments", "a r 0,5 1", "segments:1: expected"),
        ("segments", "a q 0 1", "'q' is not in wav.scp"),
        ("segments", "a r 2 1", "from 2 s to 1 s"),
        ("segments", "a r nan 1", "from nan s"),
    ],
)
def test_bad_lines_are_located(tree, name, text, message):
    with pytest.raises(InputError, match=message):
        read_corpus(tree({"wav.scp": "r a.wav"} | {name: text}))
