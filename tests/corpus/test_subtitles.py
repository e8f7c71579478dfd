import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.corpus.folders import file_utterance, transcribed_by
from wfst_hybrid.corpus.subtitles import Cue, parse_subtitles
from wfst_hybrid.decoding.result import Result, Word
from wfst_hybrid.formats import render

SRT = """1
00:00:01,500 --> 00:00:03,000 X1:40 X2:600
{\\an8}<i>Turn on</i> the
<font color="red">light</font>.

2
00:00:04,000 --> 00:00:05,000
[door slams]
♪ (MUSIC) ♪

3
01:00:06,000 --> 01:00:07,250
- MR. LEE: Which (if any)?
- (sighs)
42
"""
WEBVTT = """WEBVTT - a title
Kind: captions

STYLE
::cue { color: red }

opening
00:01.500 --> 00:03.000 align:start
<v Ann>Turn <c.loud>on</c> the&nbsp;light.</v>

NOTE not
spoken

01:00:06.000 --> 01:00:07.250
&gt;&gt; Which (if any)? 42
"""
CUES = [Cue(1.5, 3, "Turn on the light."), Cue(3606, 3607.25, "Which (if any)? 42")]


def read_words(path):
    return transcribed_by(file_utterance(path), path).words


def srt_of(*texts):
    return "".join(f"{n}\n00:00:0{n},000 --> 00:00:0{n},900\n{text}\n\n" for n, text in enumerate(texts, 1))


@pytest.mark.parametrize(
    "text", [SRT, SRT.replace("\n\n", "\n"), SRT.replace("\n\n", "\n \n\n"), SRT.replace("\n", "\n\n"), WEBVTT]
)
def test_only_what_is_said_is_kept(text):
    assert parse_subtitles(text, "file").cues == CUES


@pytest.mark.parametrize("text", [SRT, WEBVTT])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_subtitles_are_a_transcript_whatever_their_name(tmp_path, text, encoding):
    (tmp_path / "film.mkv").touch()
    for name in "film.SRT", "other":
        (tmp_path / name).write_text(
            ("\nMy film\nReel 2\n\n" if text == SRT else "\n") + text, encoding, newline="\r\n"
        )
    expected = ("Turn", "on", "the", "light.", "Which", "(if", "any)?", "42")
    assert read_corpus(tmp_path)[0].words == read_words(tmp_path / "other") == expected


def test_rolling_captions_say_each_line_once():
    text = (
        "WEBVTT\n\n00:00.000 --> 00:02.000\n \nturn<00:00:00.500><c> on</c>\n\n00:02.000 --> 00:02.010\nturn on\n \n\n"
        "00:02.010 --> 00:04.000\nturn on\nthe<00:00:03.000><c> light</c>\n"
    )
    assert [cue.text for cue in parse_subtitles(text, "file").cues] == ["turn on", "the light"]


@pytest.mark.parametrize("name", ["a.srt", "a.txt"])
@pytest.mark.parametrize("line", [2, 6])
@pytest.mark.parametrize(
    "times",
    ["00:00:01,000 -> 00:00:02,000", "00:00:O1,000 --> 00:00:02,000", "00:00:01,000 00:00:02,000", "0:01 –> 0:02", "x"],
)
def test_damaged_times_are_named(tmp_path, name, line, times):
    lines = srt_of("one", "two").split("\n")
    lines[line - 1] = times
    (tmp_path / name).write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"{name}:{line}: expected a cue's times"):
        read_words(tmp_path / name)


@pytest.mark.parametrize("layout", [srt_of, lambda *lines: "\n\n".join(lines)], ids=["srt", "plain"])
@pytest.mark.parametrize(
    ("lines", "spoken"),
    [
        (["I WILL SAY THIS ONCE: GET OUT."], None),
        (["LISTEN: GET OUT.", "Why?"], None),
        (["Remember: lock it.", "I said: no.", "At 10:30 then."], None),
        (["TWO WORDS: GET OUT.", "ONE THING: go.", "OK: why?"], None),
        (["He said: go.", "She said: no.", "He said: now."], None),
        (["Note: one.", "Note: two."], None),
        (["It ran from 10:30 -> 11:45 today.", "a <3 b > c"], None),
        (["Ann Li: a", "Ann Li: b", "Dr. Juan de la Cruz Jr.: c", "Li, Bo: d", "+1 555 123 4567: e"], "a b c d e"),
        (["Host: Why?", "Well.", "So.", "Mary: Because.", "Host: Oh."], "Why? Well. So. Because. Oh."),
        (["JOHN: GET OUT.", "WHY?"], "GET OUT. WHY?"),
        (["D:Any pain?", "P:No.", "D; Good."], "Any pain? No. Good."),
        (["D: Any pain? P: No. D: Good. P: Yes."], "Any pain? No. Good. Yes."),
        (["**Mary:** Hello", "**Bob:** Hi"], "Hello Hi"),
        (["Mary (00:01):\nHello", "Bob (00:05):\nHi"], "Hello Hi"),
        (["Step 1: mix.", "Step 2: bake."], None),
        (["Mary Smith: Good morning", "John O'Neil (he/him): Note: hello"], "Good morning Note: hello"),
        (["Rui\xa0Sa\u0301: Bom", "अनिल: dia"], "Bom dia"),
        (["D: a", "P: b", "D: c", "Take two daily: d"], "a b c Take two daily: d"),
        (["msmith: Good", "msmith: morning"], "Good morning"),
        (["D: Any pain?", "P: No."], "Any pain? No."),
        (["ANN: GO.", "NOW.", "BUT WHY?", "ANN: BECAUSE."], "GO. NOW. BUT WHY? BECAUSE."),
        (["Speaker 1: Go", "Speaker 2: on"], "Go on"),
        (["Иван: Привет", "как дела", "Иван: Пока"], "Привет как дела Пока"),
    ],
)
def test_only_speakers_labels_are_dropped(tmp_path, layout, lines, spoken):
    (tmp_path / "a").write_text(layout(*lines))
    assert " ".join(read_words(tmp_path / "a")) == (spoken or " ".join(lines))


@pytest.mark.parametrize(
    "text",
    [
        "[00:01:02] At 10:30\n[00:01:05] then",
        "00:01:02 Mary: At 10:30\n00:01:05 Bob: then",
        "Mary Smith  0:03\nAt 10:30\n\nBob  0:07\nthen",
        "0:00\nAt\n0:03\n10:30 then",
        "At\n10:30\nthen",
    ],
)
def test_time_stamps_are_not_speech(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert read_words(tmp_path / "a.txt") == ("At", "10:30", "then")


def test_a_file_that_ends_after_a_number_is_named():
    with pytest.raises(InputError, match="file:10: expected a cue's times"):
        parse_subtitles(srt_of("one", "two") + "3\n", "file")


@pytest.mark.parametrize("format", ["srt", "vtt"])
@given(words=st.lists(st.sampled_from(["go", "stop.", "<b>", "7", "a&b", "-5", "café"]), max_size=30))
def test_what_we_write_is_read_back(format, words):
    timed = [Word(word, number / 2, number / 2 + 0.4, 1) for number, word in enumerate(words)]
    cues = parse_subtitles(render(format, "x", Result(timed, end=len(words))), "file").cues
    assert [word for cue in cues for word in cue.text.split()] == words
