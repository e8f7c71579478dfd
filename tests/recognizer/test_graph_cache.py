import shutil
from pathlib import Path

import pytest

import wfst_hybrid
from tests.tones import ToneScorer, home_grammar
from wfst_hybrid import Recognizer
from wfst_hybrid.decoding import graphs


@pytest.mark.parametrize(
    "changed", ["graph/transducers.py", "grammar/expansion.py", "lm/automaton.py", "_base/arcs.py"]
)
def test_any_change_to_the_compiler_changes_its_digest(tmp_path, changed):
    copy = shutil.copytree(
        Path(wfst_hybrid.__file__).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("data", "__pycache__")
    )
    digest = graphs.compiler_digest.__wrapped__
    before = digest(copy)
    (copy / changed).write_text((copy / changed).read_text() + "\n")
    assert digest(copy) != before


def test_another_compiler_misses_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("WFST_HYBRID_CACHE", str(tmp_path / "cache"))
    grammar = home_grammar(tmp_path)
    counts = []
    for digest in ("one", "one", "another"):
        monkeypatch.setattr(graphs, "compiler_digest", lambda digest=digest: digest)
        Recognizer(grammar, scorer=ToneScorer(tmp_path))
        counts.append(len(list(tmp_path.glob("cache/graphs/*"))))
    assert counts == [1, 1, 2]
