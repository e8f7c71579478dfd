import math
import re

import pytest

from tests.grammar.automata import arcs_of, jsgf, language
from wfst_hybrid._base.errors import InputError
from wfst_hybrid.grammar import find_grammar, grammar_from_text, parse, read_grammar, to_acceptor

ODD_WORDS = 'public <s> = 三 | café | "milk (2 % fat)" | o\'clock;'


def write(folder, name, text):
    (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#JSGF V1.0;\n{text}")
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_odd_words_stay_intact_however_the_file_is_saved(tmp_path, encoding, newline):
    path = tmp_path / "odd.txt"
    path.write_text(f"#JSGF V1.0 UTF-8;\n// a note\ngrammar g;\n{ODD_WORDS}\n", encoding, newline=newline)
    assert set(language(to_acceptor(read_grammar(path)))) == {"三", "café", "milk (2 % fat)", "o'clock"}


@pytest.mark.parametrize(
    ("declared", "saved", "word"),
    [
        ("ISO8859-5", "iso8859-5", "да"),
        ("JIS", "iso2022_jp", "はい"),
        ("ISO8859-1", "utf-8", "café"),
        ("UTF-8", "cp1252", "café"),
    ],
)
def test_declared_encoding(tmp_path, declared, saved, word):
    (path := tmp_path / "g.gram").write_text(f"#JSGF V1.0 {declared} xx;\ngrammar g; public <s> = {word};", saved)
    assert read_grammar(path).words == (word,)


def test_quoting_escapes_comments_and_keywords():
    grammar = jsgf(r"""/** doc */ public <a+b> = "\"" "\\" /* x | y */ public and/or "//" c# { a\}\\ \d }; // z""")
    found = parse(grammar, ['"', "\\", "public", "and/or", "//", "c#"])
    assert (found.rule, found.tags[0].tag) == ("a+b", r"a}\ \d")


def test_weights_in_javas_spellings():
    costs = language(to_acceptor(jsgf("public <s> = /5f/ a | / 0.3e1 / b c | /2./ d | /0/ e;")))
    assert costs == pytest.approx({"a": -math.log(0.5), "b c": -math.log(0.3), "d": -math.log(0.2)})


def test_all_public_rules_are_active_whatever_the_file_is_called(tmp_path):
    grammar = read_grammar(
        write(tmp_path, "my-v2.gram", "grammar home; public <on> = lamp on; public <off> = lamp off;")
    )
    assert grammar.active == grammar.public_rules == ("on", "off")
    assert language(to_acceptor(grammar)) == pytest.approx({"lamp on": math.log(2), "lamp off": math.log(2)})
    assert language(to_acceptor(grammar.with_active(["<off>"]))) == {"lamp off": 0}
    with pytest.raises(InputError, match="no rule 'nope'; the rules are: on, off"):
        grammar.with_active(["nope"])


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            "public <s> = paint it <colour>; <color> = red;",
            "3:23: the rule <colour> is not defined; did you mean <color>?",
        ),
        ("public <s> = a; <unused> = <null>;", "did you mean <NULL>?"),
        ("public <s> = a\n<t> = b;", "4:5: expected ';', found '='; is a ';' missing"),
        ("public <s> = a", "found the end of the file"),
        ("public <s> = (a | b];", "expected ')' to close the '(' at 3:14"),
        ("public <s> = a | | b;", "3:18: expected a word"),
        ("public <s> = a ();", "brackets are empty"),
        ("public <s> = {t} a;", "a tag must follow an item"),
        ("public <s> = a {t;", "3:16: this tag is never closed"),
        ('public <s> = "a;', "quoted token is never closed"),
        ('public <s> = "";', "can't be empty"),
        ("public <s> = a; /* note", "comment is never closed"),
        ("public <s> = /2/ a | b;", "a weight to every one"),
        ("public <s> = /-1/ a | /1/ b;", "a weight must be a number"),
        ("public <s> = /1e999/ a | /1/ b;", "a weight must be a number"),
        ("public <s> = /0/ a | /0/ b;", "above zero"),
        ("public <s> = a;\n<s> = b;", "4: the rule <s> is already defined, on line 3"),
        ("public <NULL> = a;", "reserved"),
        ("<s> = a;", "no rule is public"),
        ("import <other.*>; public <s> = a;", "given as text can't import"),
        ("public <s> = " + "(" * 5000 + "a" + ")" * 5000 + ";", "nested more than 200"),
        ("public <s> = a" + "{t}" * 5000 + ";", "nested more than 200"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_give_place_and_cause(rules, message):
    with pytest.raises(InputError, match=re.escape(message)):
        jsgf(rules)


def test_imports(tmp_path):
    pants = write(tmp_path, "com/acme/pants.gram", "grammar com.acme.pants; public <color> = <own>; <own> = khaki;")
    shirts = write(tmp_path, "shirts.gram", "grammar shirts; public <color> = white; public <size> = big;")
    socks = write(tmp_path, "com.acme.socks.gram", "grammar com.acme.socks; public <kind> = wool;")
    head = "grammar com.acme.main; import <com.acme.pants.color>; import <shirts.*>;"
    body = "public <s> = <pants.color> <shirts.color> <size> <com.acme.socks.kind> <main.own>; <own> = mine;"
    main = write(tmp_path, "com/acme/main.gram", head + body)
    grammar = read_grammar(main)
    assert set(language(to_acceptor(grammar))) == {"khaki white big wool mine"}
    assert grammar.public_rules == ("s",)
    assert set(grammar.sources) == {path.resolve() for path in (main, pants, shirts, socks)}
    assert parse(grammar.with_slot("size", ["tiny"]), ["khaki", "white", "tiny", "wool", "mine"])
    local = read_grammar(
        write(tmp_path, "local.gram", f"{head} public <s> = <color>; <color> = red;".replace("com.acme.main", "m"))
    )
    assert local.words == ("red",)
    for rules, message in [
        ("public <s> = <color>;", "ambiguous; write <com.acme.pants.color> or <shirts.color>"),
        ("public <s> = <com.acme.pants.own>;", "is private"),
        ("import <shirts.sise>; public <s> = a;", "did you mean <size>"),
        ("import <hats.*>; public <s> = a;", "'hats' is not found"),
    ]:
        with pytest.raises(InputError, match=message):
            read_grammar(write(tmp_path, "com/acme/main.gram", head + rules))


def test_files_may_import_each_other(tmp_path):
    write(tmp_path, "b.gram", "grammar b; import <a.ping>; public <pong> = pong [<ping>];")
    grammar = read_grammar(write(tmp_path, "a.gram", "grammar a; import <b.*>; public <ping> = ping <pong>;"))
    assert set(language(to_acceptor(grammar), 4)) == {"ping pong", "ping pong ping pong"}


def test_content_decides_the_format_before_the_extension(tmp_path):
    (path := tmp_path / "g.grxml").write_text("// no header\npublic <s> = a | b;")
    assert read_grammar(path).words == ("a", "b")
    (path := tmp_path / "phrases.txt").write_text("# lamps\n\n lamp \t on\nlamp off\nlamp on\n")
    assert language(to_acceptor(read_grammar(path))) == pytest.approx(
        dict.fromkeys(["lamp on", "lamp off"], math.log(2))
    )
    with pytest.raises(InputError, match="can't be in a list of phrases"):
        grammar_from_text("yes | no")
    with pytest.raises(InputError, match="empty"):
        grammar_from_text(" \n")


def test_find_grammar(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert find_grammar("digits") == find_grammar("digits.gram") != write(tmp_path, "digits.gram", "")
    assert find_grammar("digits.gram").resolve() == tmp_path.resolve() / "digits.gram"
    with pytest.raises(InputError, match="digits, home, lights, numbers, yesno"):
        find_grammar("elsewhere/lights.gram")


def test_every_pocketsphinx_grammar_compiles(corpora):
    paths = list((corpora / "formats/jsgf-pocketsphinx").rglob("*.gram"))
    assert len(paths) == 7
    assert all(to_acceptor(read_grammar(path)).words for path in paths)


@pytest.mark.parametrize(
    "name",
    [
        "test.command",
        "test.kleene",
        "test.nestedRightRecursion",
        "test.nulltest",
        "test.rightRecursion",
        "right_recursion_53",
    ],
)
def test_language_equals_that_of_pocketsphinx(corpora, name):
    folder = corpora / "formats/jsgf-pocketsphinx/regression"
    stem, _, rule = name.partition(".")
    lines = [line.split() for line in (folder / f"{name}.fsg").read_text().splitlines() if line]
    fields = {line[0]: line[1] for line in lines if len(line) > 1}
    theirs = [(line[1], "".join(line[4:]) or None, line[2]) for line in lines if line[0] == "TRANSITION"]
    acceptor = to_acceptor(read_grammar(folder / f"{stem}.gram").with_active([rule or "phrases"]))
    # Both automata as one: our states are numbers and theirs are strings. Words must end in both or neither.
    arcs = theirs + [arc[:3] for arc in arcs_of(acceptor)]

    def closure(states):
        more = {target for source, word, target in arcs if source in states and word is None} - states
        return closure(states | more) if more else frozenset(states)

    subsets = [closure({fields["START_STATE"], acceptor.start})]
    for states in subsets:
        ours_ends = any(acceptor.final_costs[state] < math.inf for state in states if isinstance(state, int))
        assert ours_ends == (fields["FINAL_STATE"] in states)
        for word in {word for _, word, _ in arcs if word}:
            following = closure({target for source, label, target in arcs if source in states and label == word})
            if following not in subsets:
                subsets.append(following)
    assert any(fields["FINAL_STATE"] in states for states in subsets)
