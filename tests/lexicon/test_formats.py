import codecs
import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.lexicon import Lexicon, Pronunciation, read_lexicon, write_lexicon


@pytest.fixture
def read(tmp_path):
    def run(content, format=None):
        path = tmp_path / "words.dict"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        lexicon = read_lexicon(path, format)
        return {w: [(" ".join(each.phones), each.probability) for each in lexicon.lookup(w)] for w in lexicon.words}

    return run


@pytest.mark.parametrize(
    "content",
    [
        "route R UW T\nroute(2) R AW T\n",
        "route(2) R AW T\nroute R UW T",
        "route(10)  R AW T\nroute(9)  R UW T\n",
        ";;; version 3\n## a note\n# R is a phone\nroute R UW T # road\n\n  route(1)\tR AW T  \n",
        "route\tR\tUW\tT\nroute\tR AW T\nroute R UW T\n",
        "route 1 R UW T\nroute 1 R AW T\n",
        "route 1 R UW T\nroute R AW T\n",
        "route [ROUTE] R UW T\nroute [] 1.0 R AW T\n",
        "Word,Pronunciation\nroute,R UW T\nroute,R AW T\n",
        "route;1,0;R UW T\nroute;1,0;R AW T\n",
        "route 1,0 R UW T\nroute 1,0 R AW T\n",
        '"route"\t"R UW T"\n"route"\t"R AW T"\n',
        codecs.BOM_UTF8 + b"route R UW T\r\nroute R AW T\r\n",
        "route R UW T\nroute R AW T\n".encode("utf-16"),
        gzip.compress(b"route R UW T\nroute R AW T\n", mtime=0),
    ],
)
def test_every_way_of_writing_two_variants(read, content):
    assert read(content) == {"route": [("R UW T", 1), ("R AW T", 1)]}


@pytest.mark.parametrize("columns", ["0.25", "2.5e-1", ".25", "0.25 0.1 1.2 1", "0.25\t0.1\t2\t0.9", "[GO] 0.25"])
def test_probabilities(read, columns):
    assert read(f"go\t{columns}\tG OW\n") == {"go": [("G OW", 0.25)]}


@pytest.mark.parametrize(
    "word", ["#0", "<eps>", "c#", "#hash", "#", ";semi", '"quote', "'em", "(paren", "3", "三", "a,b"]
)
def test_words_that_look_like_syntax(read, word):
    assert read(f";;; note\n{word} S IY\nsee S IY\n") == {word: [("S IY", 1)], "see": [("S IY", 1)]}


def test_digits_are_phones_where_the_file_uses_them_so(read):
    assert read("err 3 r\ny 1 n\nty t 1\n") == {"err": [("3 r", 1)], "y": [("1 n", 1)], "ty": [("t 1", 1)]}
    assert read("err 0.5 3 r\n") == {"err": [("3 r", 0.5)]}


def test_the_format_can_be_overridden(read):
    assert read("y 1 n\n") == {"y": [("n", 1)]}
    assert read("y 1 n\nf(2) # n\n", "kaldi") == {"y": [("1 n", 1)], "f(2)": [("# n", 1)]}
    with pytest.raises(InputError, match=r":2: 'no' has 0 numbers"):
        read("go 0.5 G OW\nno N OW\n", "kaldi-prob")
    with pytest.raises(InputError, match="choose from cmudict"):
        read("go G OW", "festival")


def test_words_with_spaces(read):
    assert list(read("new york\tN UW Y AO R K\ngo\tG OW\n")) == ["new york", "go"]


def test_htk_quotes_and_escapes(read):
    assert list(read('"new york" [NY] n uw\n\\\'em ah m\ncaf\\303\\251 k ae\n')) == ["new york", "'em", "café"]


def test_an_extra_column_is_refused(read):
    with pytest.raises(InputError, match=r"words\.dict:2: both tabs and spaces"):
        read("go\tG OW\nno\tadverb\tN OW\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("go G OW\n\nstop\n", r"words.dict:3: 'stop' has no phones"),
        ("go 0.5\n", "has no phones"),
        ("go 1.5 G OW\n", "probability 1.5"),
        ("go -0.7 G OW\n", "probability -0.7"),
        ("go 0.0 G OW\n", "probability 0.0"),
        (";;; nothing\n", "no pronunciations"),
        (b"\0\0\1\2\0\0", "not a text file"),
    ],
)
def test_bad_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


_PHONES = st.lists(st.sampled_from(["AH0", "r\\", "{", "@`", "1", "3", "ɫ̩"]), min_size=1, max_size=3).map(tuple)
_VARIANTS = st.lists(st.builds(Pronunciation, _PHONES, st.sampled_from([1.0, 1.0, 0.3, 1e-7])), min_size=1, max_size=2)
_WORDS = st.text("aé三 #;,/\"'\\[]()2.\t", min_size=1, max_size=5) | st.sampled_from(["a(2)", ";;;", "go"])


@given(st.dictionaries(_WORDS, _VARIANTS, min_size=1, max_size=3))
def test_what_is_written_reads_back(tmp_path_factory, entries):
    path = tmp_path_factory.getbasetemp() / "written.dict"
    lexicon = Lexicon(entries)
    write_lexicon(lexicon, path)
    again = read_lexicon(path)
    assert {word: again.lookup(word) for word in again.words} == {word: lexicon.lookup(word) for word in entries}


@pytest.mark.parametrize(
    ("file", "word", "phones", "probability"),
    [
        ("dict-htk/ex.htkdic", "ZERO", "z ih r ow", 1),
        ("dict-kaldi/yesno/s5/input/lexicon.txt", "<SIL>", "SIL", 1),
        ("dict-sphinx/noisedict", "[NOISE]", "+NSN+", 1),
        ("dict-sphinx/turtle.dic", "and", "AE N T", 1),
        ("dict-mfa/english_us_mfa_reduced.dict", "'d", "ɪ d", 0.03),
        ("dict-mfa/test_mixed_format_dictionary.txt", "i’m", "ay m ih", 0.01),
        ("dict-mfa/test_mixed_format_dictionary.txt", "this", "dh ih s", 1),
        ("dict-mfa/test_frclitics.txt", "m", "3 m", 1),
        ("dict-mfa/test_xsampa.txt", "A5OU", "A 5 OU", 1),
    ],
)
def test_public_files(corpora, file, word, phones, probability):
    lexicon = read_lexicon(corpora / "formats" / file)
    assert lexicon.lookup(word)[0] == Pronunciation(tuple(phones.split()), probability)
    assert not any("." in phone for phone in lexicon.phones)


@pytest.mark.parametrize("format", [None, "kaldi-prob"])
@pytest.mark.parametrize("numbers", ["1.0", "1", "1.0 0.2 1.1 0.9"])
def test_kaldis_scripts_put_the_tab_after_the_probability(read, format, numbers):
    content = f"lamp {numbers}\tL AE M P\nroute 0.5{numbers[3:]}\tR UW T\n"
    assert read(content, format) == {"lamp": [("L AE M P", 1)], "route": [("R UW T", 0.5)]}


def test_a_word_may_still_end_in_a_number(read):
    assert list(read("channel 1\tCH AE N AH L W AH N\nlamp\tL AE M P\n")) == ["channel 1", "lamp"]
