import bz2
import gzip
import lzma
import math

import pytest
from hypothesis import given
from pytest import approx

from tests.lm import oracle
from tests.lm.oracle import GO_STOP
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.lm import read_arpa, to_acceptor, train_ngrams, write_arpa

FORMAT_NOTE = """The format is:
\\data\\
ngram 1=nr   # number of 1-grams
ngram 2=nr   # number of 2-grams

\\1-grams:
p_1  wd_1 bo_wt_1

\\2-grams:
p_2  wd_1 wd_2

\\end\\

"""
SAME_MODEL = {
    "plain": GO_STOP,
    "padded counts": GO_STOP.replace("ngram 1=4", "ngram  1=    4"),
    "empty order": GO_STOP.replace("ngram 2=2", "ngram 2=2\nngram 3=0"),
    "empty section": GO_STOP.replace("ngram 2=2", "ngram 2=2\nngram 3=0").replace("\\end", "\\3-grams:\n\\end"),
    "no blank lines": GO_STOP.replace("\n\n", "\n"),
    "no last line end": GO_STOP.strip(),
    "crlf": GO_STOP.replace("\n", "\r\n"),
    "cr": GO_STOP.replace("\n", "\r"),
    "spaces": GO_STOP.replace("\t", "  "),
    "indented": GO_STOP.replace("\n", " \n\t"),
    "exponent": GO_STOP.replace("-0.2", "-2e-01"),
    "decimal commas": GO_STOP.replace(".", ","),
    "infinity": GO_STOP.replace("-99", "-inf"),
    "prose": "It starts at \\data\\\n\\1-grams:\nand stops at\n\\end\\\n" + GO_STOP + "Thanks.\n\\2-grams:\n",
    "the format described first": FORMAT_NOTE + GO_STOP,
    "the header twice": "\\data\\\nngram 1=4\nngram 2=2\n\n" + GO_STOP,
    "a second model after it": GO_STOP + GO_STOP.replace("-0.3", "-0.7"),
    "comments": GO_STOP.replace("\n\n", "\n# a note\n"),
    "upper case": GO_STOP.upper(),
    "needless weights": GO_STOP.replace("go stop", "go stop -1").replace("</s>", "</s> -1"),
    "bom": GO_STOP.encode("utf-8-sig"),
    "utf-16": GO_STOP.encode("utf-16"),
    "gzip": gzip.compress(GO_STOP.encode(), mtime=0),
    "bzip2": bz2.compress(GO_STOP.encode()),
    "xz": lzma.compress(GO_STOP.encode()),
}


def check_scores(model):
    assert (model.score(["go", "stop"]), model.score(["stop"])) == approx((-1.4, -1.6))
    assert model.counts == (4, 2)


@pytest.mark.parametrize("name", SAME_MODEL)
def test_every_spelling_gives_the_same_scores(read, caplog, name):
    check_scores(read(SAME_MODEL[name]))
    assert not caplog.messages


@pytest.mark.parametrize(
    ("count", "extra", "warning"),
    [
        (4, "-1 <s> <s>\n-1 </s> go\n", "skipped 2 n-grams with a word before <s> or after </s>"),
        (3, "", "declares 3 2-grams, but there are 2"),
        (10**17, "", "but there are 2"),
        (3, "-1 go stop\n", "skipped 1 repeated"),
        (4, "-1 go home\n-1 come go\n", "arpa:15: skipped this and 1 more 2-grams"),
    ],
)
def test_harmless_faults_get_one_warning(read, caplog, count, extra, warning):
    check_scores(read(GO_STOP.replace("2=2", f"2={count}").replace("\\end", extra + "\\end")))
    (message,) = caplog.messages
    assert warning in message


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GO_STOP.replace("-0.6\t</s>\n", ""), "marker </s>"),
        (GO_STOP.replace("<s>", "x"), "marker <s>"),
        (GO_STOP[:-12], "cut short"),
        (gzip.compress(GO_STOP.encode(), mtime=0)[:-12], "cut short"),
        ("", "not an ARPA"),
        ("go stop\n", "not an ARPA"),
        (b"mmap lm http\0\0", "binary KenLM model; give the ARPA file"),
        (gzip.compress(b"mmap lm http\0\0", mtime=0), "binary KenLM"),
        (b"\x1f\x9d\x90\x5c\xc8", "gzip -dc"),
        (GO_STOP.replace("go stop", "go"), ":13: expected a log probability, 2 words"),
        (GO_STOP.replace("-0.4", "often"), ":8: expected a log probability, found 'often'"),
        (GO_STOP.replace("-0.4", "nan"), ":8: expected a log probability"),
        (GO_STOP.replace("-0.1", "inf"), ":8: expected a back-off weight"),
        (GO_STOP.replace("go stop", "go stop go"), ":13: expected a back-off weight"),
        (GO_STOP.replace("2=2", "2=two"), ":3: expected 'ngram N=COUNT'"),
        (GO_STOP.replace("\\2-", "\\1-"), ":11: a second section"),
        (GO_STOP.replace("2=2", "999999999=2"), "limit of 32"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_files_name_the_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=r"model\.arpa") as caught:
        read(content)
    assert message in str(caught.value)


@pytest.mark.parametrize("word", ["#0", "c#", "-0.5", "\\end\\", "100%s", "三", "a\u00a0b", "nan"])
def test_odd_words_survive_reading_and_writing(read, tmp_path, word):
    write_arpa(read(GO_STOP.replace("stop", word)), tmp_path / "out.arpa")
    model = read_arpa(tmp_path / "out.arpa")
    assert model.words == ("go", word)
    assert model.score(["go", word]) == approx(-1.4)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_accents_survive_blocks_that_end_inside_a_letter(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr("wfst_hybrid.lm.arpa._BLOCK_BYTES", 1)
    (tmp_path / "accents.arpa").write_text(GO_STOP.replace("stop", "arrêté"), encoding, newline="")
    assert "arrêté" in read_arpa(tmp_path / "accents.arpa").words


def test_lines_are_whole_across_blocks(read, table_of, monkeypatch):
    table = table_of(train_ngrams(oracle.zipf_text(30), 3))
    monkeypatch.setattr("wfst_hybrid.lm.arpa._BLOCK_BYTES", 50)
    assert table_of(read(oracle.arpa_text(table))) == table
    with pytest.raises(InputError, match=":13: "):
        read(GO_STOP.replace("-0.3\tgo", "x\tgo"))


@given(oracle.tables(), oracle.sentences)
def test_a_written_model_scores_as_the_original(read, table_of, table, words):
    assert oracle.score(table_of(read(oracle.arpa_text(table))), words) == approx(oracle.score(table, words))


def test_kaldi_test_files(corpora):
    folder = corpora / "formats/arpa-kaldi"
    model = read_arpa(folder / "input.arpa")
    assert [-model.score(s) * math.log(10) for s in ("b b b a", "a b")] == approx([59.2649, 4.36082], rel=1e-5)
    with pytest.raises(InputError, match="<s>"):
        read_arpa(folder / "missing_bos.arpa")
    for name in "missing_backoffs.arpa", "unused_backoffs.arpa":
        assert oracle.walk(to_acceptor(read_arpa(folder / name)), ["a", "b"], exact=True) == approx(-1.89388)
    assert read_arpa(folder / "task.arpabo").score(["YES"]) == -2


@pytest.mark.parametrize(
    ("name", "order", "words"),
    [
        ("formats/arpa-pocketsphinx/100.lm.gz", 3, 397),
        ("formats/arpa-pocketsphinx/100.lm.bz2", 3, 397),
        ("formats/arpa-pocketsphinx/turtle.lm", 3, 89),
        ("formats/arpa-pocketsphinx/turtle.ug.lm", 1, 89),
        ("data/an4/etc/an4.lm", 2, 104),
    ],
)
def test_sphinx_files(corpora, name, order, words):
    model = read_arpa(corpora / name)
    assert (model.order, len(model.words)) == (order, words)
    assert oracle.walk(to_acceptor(model), model.words[:5], exact=True) == approx(model.score(model.words[:5]))
