import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.corpus import read_corpus
from wfst_hybrid.corpus.folders import read_words
from wfst_hybrid.corpus.subtitles import Cue, parse_cues
from wfst_hybrid.formats.subtitles import srt, webvtt
from wfst_hybrid.formats.timeline import Mark, Timeline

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


@pytest.mark.parametrize("text", [SRT, SRT.replace("\n\n", "\n"), SRT.replace("\n\n", "\n \n\n"), WEBVTT])
def test_only_what_is_said_is_kept(text):
    assert parse_cues(text, "file") == CUES


@pytest.mark.parametrize("text", [SRT, WEBVTT])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_subtitles_are_a_transcript_whatever_their_name(tmp_path, text, encoding):
    (tmp_path / "film.mkv").touch()
    for name in "film.SRT", "other":
        (tmp_path / name).write_text("\n" + text, encoding, newline="\r\n")
    expected = ("Turn", "on", "the", "light.", "Which", "(if", "any)?", "42")
    assert read_corpus(tmp_path)[0].words == read_words(tmp_path / "other") == expected


def test_rolling_captions_say_each_line_once():
    text = (
        "WEBVTT\n\n00:00.000 --> 00:02.000\n \nturn<00:00:00.500><c> on</c>\n\n00:02.000 --> 00:02.010\nturn on\n \n\n"
        "00:02.010 --> 00:04.000\nturn on\nthe<00:00:03.000><c> light</c>\n"
    )
    assert [cue.text for cue in parse_cues(text, "file")] == ["turn on", "the light"]


def test_damaged_times_are_named():
    with pytest.raises(InputError, match="file:7: expected a cue's times"):
        parse_cues(SRT.replace("00:00:04,000 -->", "00:00:04,000 ->"), "file")


@pytest.mark.parametrize("write", [srt, webvtt])
@given(words=st.lists(st.sampled_from(["go", "stop.", "<b>", "7", "a&b", "-5", "café"]), max_size=30))
def test_what_we_write_is_read_back(write, words):
    marks = [Mark(word, number / 2, number / 2 + 0.4) for number, word in enumerate(words)]
    cues = parse_cues(write(Timeline("x", {"word": marks}, len(words))), "file")
    assert [word for cue in cues for word in cue.text.split()] == words
