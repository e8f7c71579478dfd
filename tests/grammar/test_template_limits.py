"""Templates that are too large or are written wrongly: the job, or an error that names the line."""

import random
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

from tests.grammar.test_intents import HOME, meant
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import draw_svg, expansion, grammar_from_text, sample_sentences, to_acceptor
from wfst_hybrid.grammar.home_assistant import templates
from wfst_hybrid.grammar.home_assistant.transcripts import text_for_home_assistant


def intents(*sentences, rest=""):
    """The sentences start on line 6."""
    lines = "".join(f'    - "{each}"\n' for each in sentences)
    return f"language: en\nintents:\n A:\n  data:\n  - sentences:\n{lines}{rest}"


def doubling(pattern, first="(a|b)"):
    rules = "".join(f' r{level + 1}: "{pattern.replace("X", f"<r{level}>")}"\n' for level in range(30))
    return f'expansion_rules:\n r0: "{first}"\n{rules}'


def permutations(depth):
    return f"({permutations(depth - 1)};a{depth};b{depth};c{depth};d{depth})" if depth else "go"


ALIASES = "x0: &a0 [a, a]\n" + "".join(f"x{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))

REFUSED = {
    "doubled words": (intents("<r30>", rest=doubling("X X")), 6, "limit of 1,000,000 arcs"),
    "doubled letters": (intents("<r30>", rest=doubling("XX")), 6, "limit of|5,000 spellings"),
    "doubled value": (intents("{l}", rest="lists: {l: {values: [<r30>]}}\n" + doubling("X X", "a")), 7, "steps"),
    "permutations": (intents(permutations(4)), 6, "limit of 1,000,000 arcs"),
    "aliases": (intents("go", rest=ALIASES), 24, "limit of 1,000,000 values"),
    "ranges": (intents(*(f"go {{{n}..{n + 9000}:n}}" for n in range(200))), 9, "limit of 30,000 numbers"),
    "one range often": (intents("{1..5000:n} " * 200), 6, "limit of 1,000,000 arcs"),
    "endless number": (intents(f"{{1..{'9' * 4500}:n}}"), 6, "needs numbers"),
    "optional parts": (intents("[a|b] " * 25 + "a" + " (a|b)" * 25), 6, "merging"),
    "brackets": (intents("(" * 2000 + "a" + ")" * 2000), 6, "nested too deeply"),
    "list in itself": (intents("{l}", rest="lists: {l: &x {values: [*x]}}"), 7, "holds itself"),
    "list in its value": (intents("{l}", rest='lists: {l: {values: ["a {l}"]}}'), 7, "another list"),
    "values as text": (intents("{l}", rest="lists:\n l:\n  values: kitchen, hall"), 9, "must be a list"),
    "intent twice": (intents("go", rest=" A: {data: []}"), 7, "already given on line 3"),
    "list twice": (intents("go", rest="lists:\n l: {values: []}\n l: {values: []}"), 9, "already given on line 8"),
    "no language": (intents("go").replace("en", "en.", 1), 1, "a language tag"),
    "misspelt key": (intents("go", rest="    slot: {a: b}"), 7, "did you mean 'slots'"),
}


@pytest.mark.parametrize(("text", "line", "cause"), REFUSED.values(), ids=REFUSED)
def test_refused_at_the_line(monkeypatch, text, line, cause):
    monkeypatch.setattr(templates, "MAX_STEPS", 100_000)  # to be quick
    monkeypatch.setattr(expansion, "MAX_MERGING_STEPS", 100_000)
    with pytest.raises(InputError, match=cause) as caught:
        to_acceptor(grammar_from_text(text))
    assert caught.value.line == line


def test_words_that_yaml_takes_for_other_things_stay_words():
    rest = "    slots: {2024-01-31: 2024-02-01, lit: on, dim: on}\nlists: {l: {values: [on, off, no]}}"
    expected = {"2024-01-31": "2024-02-01", "lit": True, "dim": True, "l": "off"}
    assert meant(grammar_from_text(intents("go {l}", rest=rest)), "go off") == ("A", expected)


def test_a_rule_that_the_package_lacks_is_named_as_the_cause():
    pytest.importorskip("home_assistant_intents")
    with pytest.raises(InputError, match=r"neither in this file nor in the installed.*write \{name\}") as caught:
        grammar_from_text(intents("boil <name>", rest="builtin_intents: true"))
    assert caught.value.line == 6


_MARKS = [*"()[]{}<>|;:,@&*!#-?'\"\\%\n\t\0 ", "<thing>", "{name}", "{step}", "..", "&a ", "*a", "<<: ", "---\n"]
_SCALARS = ["on", "null", "[]", "{}", "[[a]]", "{a: [b]}", "-1", "1e400", ".nan", "2024-02-30", "9" * 30, "''", "°"]


def mutated(draw):
    text = HOME + "skip_words: [please]\n"
    for _ in range(draw.choice([1, 1, 2, 4])):
        start = draw.randrange(len(text))
        end = start + draw.choice([0, 1, 5, 40])
        if draw.random() < 0.5:
            text = text[:start] + draw.choice([*_MARKS, "", text[start:end] * 30]) + text[end:]
        elif (colon := text.find(": ", start)) > 0:
            ends = [place for mark in ",}\n" if (place := text.find(mark, colon)) > 0]
            text = text[: colon + 2] + draw.choice(_SCALARS) + text[draw.choice(ends or [colon]) :]
    return text


def fuzz(seeds):
    """Returns how many were read."""
    read = 0
    for seed in seeds:
        print(seed, flush=True)
        try:
            grammar = grammar_from_text(mutated(random.Random(seed)))
            to_acceptor(grammar)
            draw_svg(grammar)
        except InputError:
            continue
        read += 1
        for sentence in islice(sample_sentences(grammar, seed), 3):
            assert meant(grammar, sentence), sentence
            text_for_home_assistant(grammar, sentence)
    return read


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_fuzzed_files_give_no_traceback_within_caps_on_time_and_memory():
    code = (
        f"import resource; from {__name__} import fuzz;"
        "resource.setrlimit(resource.RLIMIT_CPU, (60, 60)); resource.setrlimit(resource.RLIMIT_DATA, (2 << 30,) * 2);"
        "assert fuzz(range(400)) > 40"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, f"seed {done.stdout.split()[-1:]}: {done.stderr}"
