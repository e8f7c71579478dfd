"""Damaged files give a result that can be used, or an error that names them.

`pytest tests/test_fuzzing.py --hypothesis-profile thorough` searches for longer, and from a new seed.
"""

import math
import re
from contextlib import contextmanager
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.audio.test_sphere import random_shorten
from wfst_hybrid import InputError, lm
from wfst_hybrid.audio import audio_duration, read_audio
from wfst_hybrid.grammar import Grammar, check_grammar, draw_svg, parse, read_grammar, sample_sentences
from wfst_hybrid.graph.builder import GraphBuilder
from wfst_hybrid.graph.compiler import HclgCompiler
from wfst_hybrid.graph.stored import load_graph, save_graph
from wfst_hybrid.graph.units import Inventory, Topology
from wfst_hybrid.lexicon import Lexicon, read_lexicon, write_lexicon
from wfst_hybrid.search.beam_search import BeamSearch, SearchSettings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

GRAMMARS = {
    "a.gram": """#JSGF V1.0 UTF-8 en; grammar a; /* note */
public <s> = /2/ go <t>+ {x} | /0.5/ "go stop" [ <NULL> stop ]* | /1/ <VOID>; // note
<t> = stop | ( go <t> ) {y\\}};
""",
    "a.abnf": """#ABNF 1.0 UTF-8;
language en-US; mode voice; root $s; meta "a" is "b";
public $s = /2/ go <1-3 /0.5/> {x} | "go stop"!en $t <0-> $GARBAGE | $VOID;
$t = [ stop ] {!{y}!} | $NULL go;
""",
    "a.grxml": """<?xml version="1.0" encoding="UTF-8"?>
<grammar xmlns="http://www.w3.org/2001/06/grammar" version="1.0" xml:lang="en" root="s">
<rule id="s" scope="public"><one-of><item weight="2" repeat="1-3" repeat-prob="0.5">go <tag>x</tag></item>
<item><token>go stop</token><ruleref uri="#t"/><ruleref special="GARBAGE"/></item></one-of></rule>
<rule id="t"><item repeat="0-">stop</item></rule></grammar>
""",
}
ARPA = """\\data\\
ngram 1=5
ngram 2=3
ngram 3=1

\\1-grams:
-99 <s> -0.2
-0.6 </s>
-0.4 go -0.1
-0.5 stop 0.3
-2 <unk>

\\2-grams:
-0.2 <s> go -0.1
-0.3 go stop
-0.7 stop </s>

\\3-grams:
-0.1 <s> go stop

\\end\\
"""
LEXICONS = [
    ";;; note\ngo G OW1\ngo(2) G AA0 # note\nstop S T AA1 P\n",
    "go\t0.5\t0.1\t1.0\t1.0\tg ow\nstop\t1.0\ts t aa p\n",
    'GO [go] 0.4 g ow sp\n"STOP" [] s t aa p\n\\101 aa\n',
    'word,phones\n"go",g ow\nstop,"s t aa p"\n',
]
ODD_NUMBERS = [
    "0",
    "-1",
    "40",
    "1e39",
    "-3e38",
    "1e308",
    "1e999",
    "1e-46",
    "1e-320",
    "nan",
    "-inf",
    "²",
    "٣",
    "9" * 5000,
]
ODD_WORDS = ["go", "stop", "s", "t", "sil", "<s>", "</s>", "<eps>", "#0", "import", "é三", "&#0;", "file:///", "../"]
ODD_MARKS = [*"()[]{}<>|*+/\\\"';=$#!&.,-: \t\n\r\0\x0c\x85\u2028\ufeff", "", "(" * 300]
UNFIT = r"no pronunciation for|phones that the model lacks|accepts? no sentence|not regular|limit"
COMPILER = HclgCompiler(Inventory(("aa", "g", "ow", "p", "s", "t")), Topology())
LEXICON = Lexicon({"go": ["g ow"], "stop": ["s t aa p"]})


@st.composite
def damaged(draw, text):
    """A token or two are replaced or joined by others. Like for like, more files get past the reader."""
    tokens, random = re.findall(r"-?\d[\d.]*|\w+|\W", text), draw(st.randoms(use_true_random=True))
    for _ in range(random.choice([1, 1, 2])):
        pattern, odd = random.choice([(r"-?\d", ODD_NUMBERS), (r"[a-z]{1,4}$", ODD_WORDS), (r"\W", ODD_MARKS)])
        place = random.choice([n for n, token in enumerate(tokens) if re.match(pattern, token)] or range(len(tokens)))
        tokens[place] = random.choice(odd if random.random() < 0.8 else tokens) + tokens[place] * (
            random.random() < 0.3
        )
    return "".join(tokens)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def read_or_refuse(read, path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    try:
        return read(path)
    except InputError as error:
        assert str(error).startswith(str(path.parent))
        return None


@contextmanager
def refusal_with_a_cause():
    """What was read may still be unfit for a graph, but only for a cause that lies in the file."""
    try:
        yield
    except InputError as error:
        assert re.search(UNFIT, error.cause), error.cause


def search(graph, folder):
    save_graph(graph, folder / "graph")
    try:
        hclg = load_graph(folder / "graph").hclg
    except InputError as error:
        pytest.fail(f"compiled a graph that doesn't load: {error}")
    path = BeamSearch(hclg, SearchSettings()).decode(np.zeros((20, hclg.columns), np.float32))
    assert path is None or math.isfinite(path.graph_cost)


def test_the_samples_are_read_before_they_are_damaged(folder):
    samples = [(read_grammar, name, text) for name, text in GRAMMARS.items()]
    samples += [(lm.read_arpa, "a.arpa", ARPA), *((read_lexicon, "a.dict", text) for text in LEXICONS)]
    for read, name, text in samples:
        (folder / name).write_text(text)
        assert "go" in {word.lower() for word in read(folder / name).words}


@pytest.mark.parametrize("name", GRAMMARS)
@given(st.data())
def test_grammars(folder, name, data):
    if grammar := read_or_refuse(read_grammar, folder / name, data.draw(damaged(GRAMMARS[name]))):
        assert Grammar.from_json(grammar.to_json()).words == grammar.words
        assert ElementTree.fromstring(draw_svg(grammar)).tag.endswith("svg")
        with refusal_with_a_cause():
            check_grammar(grammar)
            for sentence in islice(sample_sentences(grammar, seed=0), 2):
                assert 0 <= parse(grammar, sentence.split()).cost < math.inf
            search(GraphBuilder(COMPILER, LEXICON, guess=False).from_grammar(grammar), folder)


@given(damaged(ARPA))
def test_language_models(folder, text):
    if model := read_or_refuse(lm.read_arpa, folder / "a.arpa", text):
        assert model.score(["go", "stop", "stop", "other"]) < math.inf
        with refusal_with_a_cause():
            search(GraphBuilder(COMPILER, LEXICON).from_lm(model), folder)


@given(st.sampled_from(LEXICONS).flatmap(damaged))
def test_lexicons(folder, text):
    if lexicon := read_or_refuse(read_lexicon, folder / "a.dict", text):
        for word in lexicon.words:
            assert all(each.phones and 0 < each.probability <= 1 for each in lexicon.lookup(word))
        with refusal_with_a_cause():
            write_lexicon(lexicon, folder / "again.dict")
            assert read_lexicon(folder / "again.dict").digest == lexicon.digest
            search(GraphBuilder(COMPILER, lexicon).from_lm(lm.train_ngrams([["go", "stop"]], order=2)), folder)


HEADER = """NIST_1A\n   1024\nsample_rate -i 16000\nchannel_count -i 2\nsample_count -i 95\nsample_n_bytes -i 2
sample_byte_format -s2 01\nsample_coding -s26 {}\nend_head\n"""
SPHERES = [("pcm", bytes(range(190)) * 2), ("pcm,embedded-shorten-v2.00", random_shorten(2, 2, 4, 0))]


@pytest.mark.parametrize(("coding", "body"), SPHERES, ids=["plain", "shorten"])
@given(st.data())
def test_sphere(folder, coding, body, data):
    header, body = HEADER.format(coding), bytearray(body)
    if data.draw(st.booleans()):
        header = data.draw(damaged(header))
    for place, value in data.draw(
        st.dictionaries(st.integers(0, len(body) - 1), st.integers(0, 255), max_size=3)
    ).items():
        body[place] = value
    content = header.encode().ljust(1024) + body
    samples = read_or_refuse(lambda path: read_audio(path, 16000), folder / "a.sph", content)
    if samples is not None:
        assert np.abs(samples).max(initial=0) <= 1
        assert len(samples) == pytest.approx(16000 * audio_duration(folder / "a.sph"), abs=1)
