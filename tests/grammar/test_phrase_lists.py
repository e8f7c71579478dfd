import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import grammar_from_text, read_grammar, read_phrases


@pytest.mark.parametrize("last_line_end", ["\r\n", ""])
def test_lists_that_were_joined_read_as_one(tmp_path, last_line_end):
    path = tmp_path / "list.txt"
    path.write_bytes(f"go{last_line_end}".encode("utf-8-sig") + "# more\nstop\n".encode("utf-8-sig"))
    assert read_grammar(path).words == ("go", "stop")
    assert read_phrases(path) == ["go", "stop"]


def test_a_slot_file_has_comments(cli, tmp_path):
    (tmp_path / "rooms.txt").write_text("# rooms\n\n  attic\n")
    done = cli("grammar", "sample", "lights", "--slot", f"room={tmp_path / 'rooms.txt'}", "-n", 30, "--seed", 0)
    assert "attic" in done.out and "rooms" not in done.out


@pytest.mark.parametrize("text", ["", "# nobody yet\n"])
def test_an_empty_slot_file_gives_a_warning(tmp_path, caplog, text):
    (tmp_path / "names.txt").write_text(text)
    assert read_phrases(tmp_path / "names.txt") == []
    assert "names.txt: no phrases" in caplog.text


def test_pocketsphinx_thresholds_are_not_words(caplog):
    assert grammar_from_text("turn right /1e-20/\nstop/1.0/\nadd 1/2\n").words == (
        "1/2",
        "add",
        "right",
        "stop",
        "turn",
    )
    assert caplog.text.count("PocketSphinx") == 1


@pytest.mark.parametrize(
    "line", ["set level to 1..100", "to (0..100,5)", "turn on:true", "light:lamp", "play $movies", "turn (on | off)"]
)
def test_rhasspy_marks_are_refused_by_name(tmp_path, line):
    (tmp_path / "list.txt").write_text(f"go\n{line}\n")
    for read in read_grammar, read_phrases:
        with pytest.raises(InputError, match=r"list\.txt:2:\d+: .*Rhasspy"):
            read(tmp_path / "list.txt")


@pytest.mark.parametrize("line", ["wake me at 7:30", "Star Wars: A New Hope", "pay $5", "wait... go", "milk (2%)"])
def test_ordinary_punctuation_is_no_mark(line):
    assert set(grammar_from_text(line).words) == set(line.split())
