"""Cross-checks against OpenGrm NGram."""

import re
import shutil
import subprocess

import pytest
from pytest import approx

from tests.lm import oracle
from wfst_hybrid.lm import perplexity, prune, score_text, train_ngrams, write_arpa

pytestmark = pytest.mark.skipif(not shutil.which("ngrammake"), reason="OpenGrm (conda-forge's ngram) is not on PATH")
TEXT = oracle.zipf_text(500)


@pytest.fixture
def opengrm(tmp_path):
    """Run commands in a folder that holds the text and OpenGrm's modified Kneser-Ney trigram of it."""

    def run(*commands):
        options = {"cwd": tmp_path, "check": True, "capture_output": True, "text": True}
        return [subprocess.run(command.split(), **options).stdout for command in commands][-1]

    (tmp_path / "text").write_text("".join(" ".join(words) + "\n" for words in TEXT))
    run(
        "ngramsymbols text symbols",
        "farcompilestrings --symbols=symbols --keep_symbols text far",
        "ngramcount --order=3 far counts",
        "ngrammake --method=kneser_ney --bins=3 counts model",
    )
    return run


def test_the_same_ngrams_get_the_same_back_off_weights(opengrm, table_of, read):
    arpa, model = opengrm("ngramprint --ARPA model"), train_ngrams(TEXT, 3)
    ours = {ngram: weight for ngram, (_, weight) in table_of(model).items() if ngram != ("<unk>",)}
    assert ours == approx({ngram: weight for ngram, (_, weight) in oracle.parse(arpa).items()}, abs=1e-4)
    # The two smooth unigrams differently, so probabilities differ a little.
    assert perplexity(model, TEXT) == approx(perplexity(read(arpa), TEXT), rel=0.01)


def test_we_score_its_pruned_model_as_it_does(opengrm, read):
    opengrm("ngramshrink --method=relative_entropy --theta=1e-4 model small")
    theirs = re.search(r"logprob\(base 10\)= (\S+);", opengrm("ngramperplexity small far"))[1]
    assert score_text(read(opengrm("ngramprint --ARPA small")), TEXT).log_prob == approx(float(theirs), rel=1e-5)


def test_it_scores_our_pruned_model_as_we_do(opengrm, tmp_path):
    model = prune(train_ngrams(TEXT, 3), size=1000)
    write_arpa(model, tmp_path / "arpa")
    opengrm("ngramread --ARPA arpa ours")
    theirs = re.search(r"logprob\(base 10\)= (\S+);", opengrm("ngramperplexity ours far"))[1]
    assert score_text(model, TEXT).log_prob == approx(float(theirs), rel=1e-5)
