from wfst_hybrid._base.resources import shipped
from wfst_hybrid.grammar import read_grammar
from wfst_hybrid.lexicon import read_lexicon


def test_each_ready_grammar_has_a_lexicon_of_its_words():
    grammars = {path.stem: set(read_grammar(path).words) for path in shipped("grammars").glob("*.gram")}
    lexicons = {path.stem: set(read_lexicon(path).words) for path in shipped("lexicons").glob("*.dict")}
    assert grammars
    assert lexicons == grammars, "run tools/build_lexicons.py"
