import html
import json
import shutil
import subprocess

import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.decoding.result import Result, Tag, Word
from wfst_hybrid.formats import open_writer, render
from wfst_hybrid.recognizer.alignment import Alignment, Interval

AWKWARD = ['say"hi"', "<b>", "-->", "a&amp;b", "{\\an8}", "café", "三"]


def spoken(words, start=0.5, step=0.25, **fields):
    timed = [Word(word, start + n * step, start + (n + 1) * step, 0.75) for n, word in enumerate(words)]
    return Result(timed, start=start, end=start + len(words) * step + 0.5, **fields)


def read_grid(text, folder):
    textgrid = pytest.importorskip("praatio.textgrid", reason="praatio is not installed")
    (folder / "x.TextGrid").write_text(text, encoding="utf-8")
    grid = textgrid.openTextgrid(str(folder / "x.TextGrid"), includeEmptyIntervals=False, reportingMode="error")
    return {tier.name: [tuple(entry) for entry in tier.entries] for tier in grid.tiers}


def read_srt(result):
    return list(pytest.importorskip("srt", reason="srt is not installed").parse(render("srt", "x", result)))


def test_line_formats():
    result = spoken(["go", "new york"])
    assert render("text", "a", result) == "a go new york\n"
    assert render("text", "a", Result()) == "a\n"
    assert json.loads(render("json", "a", result)) == {"id": "a", **result.to_json()}
    assert render("trn", "a(1)", result) == "go new york (a[1])\n"
    assert render("ctm", "a", result).splitlines() == [
        "a 1 0.500 0.250 go 0.7500", "a 1 0.750 0.125 new 0.7500", "a 1 0.875 0.125 york 0.7500",
    ]  # fmt: skip


@pytest.mark.skipif(not shutil.which("sclite"), reason="sclite is not on the path")
@pytest.mark.parametrize("kind, reference", [("ctm", "s-1 1 s 0 9 go far left\n"), ("trn", "go far left (s-1)\n")])
def test_sclite_reads_them(tmp_path, kind, reference):
    (tmp_path / "ref").write_text(reference)
    (tmp_path / "hyp").write_text(render(kind, "s-1", spoken(["go", "left"])))
    formats = ["stm", "-h", "hyp", "ctm"] if kind == "ctm" else ["trn", "-h", "hyp", "trn", "-i", "rm"]
    run = subprocess.run(["sclite", "-r", "ref", *formats, "-o", "pra", "stdout"], cwd=tmp_path, capture_output=True)
    assert b"(#C #S #D #I) 2 0 1 0" in run.stdout


def test_textgrid_keeps_text_and_puts_nested_tags_on_their_own_tiers(tmp_path):
    result = spoken(AWKWARD, tags=[Tag("inner", "", 0.5, 0.75), Tag("outer", "", 0.5, 1.0), Tag("next", "", 1.0, 1.25)])
    assert read_grid(render("textgrid", "x", result), tmp_path) == {
        "words": [(word.start, word.end, word.word) for word in result.words],
        "tags": [(0.5, 0.75, "inner"), (1.0, 1.25, "next")],
        "tags 2": [(0.5, 1.0, "outer")],
    }


def test_textgrid_of_an_alignment_and_of_nothing(tmp_path):
    words = [Interval("«", 0.1, 0.1), Interval("go", 0.1, 0.3), Interval("!", 0.3, 0.3)]
    alignment = Alignment(words, [Interval("g", 0.1, 0.2)], [Interval("-g", 0.1, 0.15)], 0.4, 0.0)
    assert read_grid(render("textgrid", "x", alignment, ["word", "unit"]), tmp_path) == {
        "words": [(0.1, 0.3, "« go !")],
        "units": [(0.1, 0.15, "-g")],
    }
    assert read_grid(render("textgrid", "x", Result()), tmp_path) == {"words": []}


def test_words_never_become_subtitle_markup():
    webvtt = pytest.importorskip("webvtt", reason="webvtt-py is not installed")
    result = spoken(AWKWARD, start=3599.9996)
    (cue,) = webvtt.from_string(render("vtt", "x", result))
    assert (cue.start, html.unescape(cue.text).split()) == ("01:00:00.000", AWKWARD)
    (cue,) = read_srt(result)
    assert (cue.start.total_seconds(), cue.content.replace("\u2060", "").split()) == (3600, AWKWARD)
    assert not any(markup in cue.content for markup in ("<b", "{\\", "-->"))


def test_ids_stay_inside_the_folder_and_apart(tmp_path):
    names = ["../up", "a/b", "a%2Fb", "plain.v2"]
    with open_writer("srt", tmp_path / "out", len(names)) as write:
        for name in names:
            write(name, spoken(["go"]))
    written = sorted(str(path.relative_to(tmp_path / "out")) for path in tmp_path.rglob("*.srt"))
    assert written == ["%2E.%2Fup.srt", "a%252Fb.srt", "a%2Fb.srt", "plain.v2.srt"]


def test_where_output_goes(tmp_path):
    with open_writer("vtt", tmp_path / "talk.vtt", 1) as write:
        write("x", Result())
    assert (tmp_path / "talk.vtt").read_text() == "WEBVTT\n\n"
    with pytest.raises(InputError, match="--output FOLDER"), open_writer("vtt", None, 2):
        pass
    with pytest.raises(InputError, match="is a folder"), open_writer("ctm", tmp_path, 2):
        pass
    with pytest.raises(KeyboardInterrupt), open_writer("ctm", tmp_path / "half.ctm", 2) as write:
        write("x", spoken(["go"]))
        raise KeyboardInterrupt
    assert sorted(path.name for path in tmp_path.iterdir()) == ["half.partial.ctm", "talk.vtt"]


CALL = [
    spoken(["Any", "pain", "today?"], channel=1),
    spoken(["No,", "not", "now."], 1.0, channel=2),
    spoken(["That", "is", "good."], 9.0, channel=1),
]


def test_each_format_shows_the_channel(tmp_path):
    assert render("text", "c", CALL) == "c-1 Any pain today?\nc-2 No, not now.\nc-1 That is good.\n"
    assert render("trn", "c", CALL) == "Any pain today? That is good. (c-1)\nNo, not now. (c-2)\n"
    assert [line.split()[1] for line in render("ctm", "c", CALL).splitlines()] == list("111222111")
    assert [json.loads(line)["channel"] for line in render("json", "c", CALL).splitlines()] == [1, 2, 1]
    assert list(read_grid(render("textgrid", "c", CALL), tmp_path)) == ["Speaker 1 - words", "Speaker 2 - words"]
    cues = [cue.content for cue in read_srt(CALL)]
    assert cues == ["Speaker 1: Any pain today?", "Speaker 2: No, not now.", "Speaker 1: That is good."]
    assert "<v Speaker 2>No, not now.\n" in render("vtt", "c", CALL)


@pytest.mark.parametrize("format", ["text", "ctm", "srt", "vtt"])
def test_segments_are_written_as_they_come_and_outlast_a_failure(capsys, format):
    def segments():
        yield spoken(["first", "words"])
        yield spoken(["second", "words"], 10)
        assert "first" in capsys.readouterr().out
        raise InputError("damaged")

    with open_writer(format, None, 1) as write, pytest.raises(InputError, match="damaged"):
        write("x", segments())
    assert capsys.readouterr().out.endswith({"text": "\n", "ctm": ""}.get(format, "second words\n\n"))
