import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid.decoding.result import Result, Word
from wfst_hybrid.formats import SubtitleStyle, render
from wfst_hybrid.recognizer.alignment import Alignment, Interval

srt = pytest.importorskip("srt", reason="srt is not installed")


def intervals(text, start=0.0):
    """Each word takes 0.3 s, a dash takes none, and `|` is a pause of a second."""
    for token in text.split():
        end = round(start + {"-": 0, "|": 1}.get(token, 0.3), 3)
        if token != "|":
            yield Interval(token, start, end)
        start = end


def aligned(text, start=0.0):
    words = list(intervals(text, start))
    return Alignment(words, [], [], words[-1].end + 2, 0.0)


def cues(text, *limits):
    return [cue.content for cue in srt.parse(render("srt", "x", aligned(text), style=SubtitleStyle(*limits)))]


def test_a_long_sentence_is_cut_near_its_middle():
    text = "The committee looked at every proposal from the members and decided to wait until next spring for results."
    assert [cue.replace("\n", " ") for cue in cues(text)] == [
        "The committee looked at every proposal from the members",
        "and decided to wait until next spring for results.",
    ]


def test_cues_and_lines_end_with_sentences_and_clauses():
    text = (
        "Ask Mr. J. Smith about it. | If he is away for the week, leave a note with the porter. Nobody else has a key."
    )
    assert cues(text) == [
        "Ask Mr. J. Smith about it.",
        "If he is away for the week,\nleave a note with the porter.",
        "Nobody else has a key.",
    ]


@pytest.mark.parametrize(
    "whole",
    [
        "February 2, 2017",
        "2 February 2017",
        "2. Februar 2017",
        "$5 million",
        "7:30 a.m.",
        "Dr. Lee",
        "three or four",
        "twenty five dollars",
    ],
)
def test_a_date_or_an_amount_is_never_cut(whole):
    for before in range(1, 16):
        for limits in (42, 2), (24, 1):
            assert whole in "\n".join(cues(f"{'word ' * before}{whole} and {'word ' * 8}end.", *limits))


def test_a_dash_opens_its_line():
    text = "- Are you coming? - Not tonight."
    assert cues(text) == ["- Are you coming?\n- Not tonight."]
    assert cues(text, 42, 1) == ["- Are you coming?", "- Not tonight."]
    assert cues("Well - maybe not.") == ["Well - maybe not."]


def test_an_answer_has_its_own_line_and_an_opening_word_has_not():
    assert cues("Any fever or chills? No.") == ["Any fever or chills?\nNo."]
    assert cues("Sure, I am just having a lot of chest pain.")[0].index("\n") > len("Sure, I am")


def test_a_lone_word_joins_a_neighbour_across_a_pause():
    assert cues("Okay. | And how long has it been going on?") == ["Okay.\nAnd how long has it been going on?"]


def test_a_short_answer_joins_its_neighbour_or_stays_for_a_second():
    written = render("srt", "x", aligned("Yes. Okay. And where does it hurt? | | | No. | | | Good, good."))
    shown = [(cue.content, (cue.end - cue.start).total_seconds()) for cue in srt.parse(written)]
    assert shown == [("Yes. Okay. And where does it hurt?", 2.1), ("No.", 1), ("Good, good.", 1)]


@given(
    st.lists(st.tuples(st.integers(1, 12), st.sampled_from([0, 0, 0, 10, 90, 300]), st.integers(1, 150)), max_size=60),
    st.integers(25, 60),
    st.integers(1, 3),
    st.sampled_from([[None], [1, 2]]),
)
def test_cues_keep_every_word_within_the_limits(shapes, width, count, channels):
    words = []
    time = 0
    for letters, pause, length in shapes:
        words.append(Word("w" * letters, (time + pause) / 100, (time := time + pause + length) / 100, 1.0))
    groups = [words[first : first + 7] for first in range(0, len(words), 7)]
    segments = [Result(each, start=each[0].start, end=each[-1].end, channel=n) for each in groups for n in channels]
    written = list(srt.parse(render("srt", "x", segments, style=SubtitleStyle(width, count))))
    assert [cue.start for cue in written] == sorted(cue.start for cue in written)
    for name in [f"Speaker {channel}: " if channel else "" for channel in channels]:
        own = [cue for cue in written if cue.content.startswith(name)]
        assert [word for cue in own for word in cue.content.removeprefix(name).split()] == [each.word for each in words]
        edges = [edge.total_seconds() for cue in own for edge in (cue.start, cue.end)]
        assert edges == sorted(edges)
        assert max(edges, default=0) <= time / 100
    for cue in written:
        assert 0 < (cue.end - cue.start).total_seconds() <= 7
        assert cue.content.count("\n") < count
        assert max(map(len, cue.content.split("\n"))) <= width


FILM = """My film

7
00:00:01,000 --> 00:00:02,000 X1:40
{\\an8}<i>- Are you coming?</i>
- ANN: [sighs] Not tonight.

8
00:00:03,000 --> 00:00:04,000
[door slams]

9
00:00:05,000 --> 00:00:06,000
Tom & I
"""
FILM_SPOKEN = aligned("Are you coming? Not tonight. | | | Tom & I", start=10.0)


def test_retiming_changes_only_the_times(tmp_path):
    (tmp_path / "a.srt").write_text(FILM)
    expected = (
        FILM.replace("01,000 --> 00:00:02,000", "10,000 --> 00:00:11,500")
        .replace("03,000 --> 00:00:04,000", "12,500 --> 00:00:13,500")
        .replace("05,000 --> 00:00:06,000", "14,500 --> 00:00:15,500")
    )
    assert render("srt", "x", FILM_SPOKEN, subtitles=tmp_path / "a.srt") == expected
    assert "sighs" not in render("srt", "x", FILM_SPOKEN, style=SubtitleStyle(20), subtitles=tmp_path / "a.srt")


def test_retiming_into_the_other_format_keeps_the_cues(tmp_path):
    webvtt = pytest.importorskip("webvtt", reason="webvtt-py is not installed")
    (tmp_path / "a.srt").write_text(FILM)
    converted = webvtt.from_string(render("vtt", "x", FILM_SPOKEN, subtitles=tmp_path / "a.srt"))
    assert [(cue.start, cue.raw_text) for cue in converted] == [
        ("00:00:10.000", "<i>- Are you coming?</i>\n- ANN: [sighs] Not tonight."),
        ("00:00:12.500", "[door slams]"),
        ("00:00:14.500", "Tom &amp; I"),
    ]
