"""Miniature trees in the documented layouts of WSJ and TIMIT."""

import re

import pytest

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.corpus import find_utterances, read_corpus

WSJ = {
    "11-13.1/wsj0/doc/indices/train/tr_s_wv1.ndx": (
        ";; A comment\n11_1_1:wsj0/si_tr_s/01i/01ic0201.wv1\n11_2_1:wsj0/si_tr_s/401/401c0201.wv1\n"
    ),
    "11-1.1/wsj0/si_tr_s/01i/01ic0201.wv1": 0.1,
    "11-1.1/wsj0/si_tr_s/01i/01ic0201.wv2": 0.2,
    "11-4.1/wsj0/transcrp/dots/si_tr_s/01i/01ic0200.dot": (
        r"[loud_breath] Mr\. Lee\'s <and> . *firm* [<tap] ro:se !ten comp(any)- \%PERCENT \-\-DASH \:COLON ~ (01ic0201)"
    ),
    "11-13.1/wsj0/doc/indices/test/nvp/si_et_20.ndx": "11_14_1:wsj0/si_et_20/440/440c0401\n",
    "11-14.1/wsj0/si_et_20/440/440c0401.wv1": 0.1,
    "11-14.1/wsj0/si_et_20/440/440c0400.dot": "Shares fell (440c0401)\nNot listed (440c0402)\n",
    "13-34.1/wsj1/doc/indices/si_tr_s.ndx": "13_11_1: /wsj1/si_tr_s/4a0/4a0c0201.wv1\n",
    "13-11.1/wsj1/si_tr_s/4a0/4a0c0201.wv1": 0.1,
    "13-34.1/wsj1/trans/wsj1/si_tr_s/4a0/4a0c0200.dot": "Bonds rose (4a0c0201)\n",
    "13-34.1/wsj1/doc/indices/h1_p0.ndx": "13_16_1:wsj1/si_dt_20/4k0/4k0c0301.wv1\n",
    "13-16.1/WSJ1/SI_DT_20/4K0/4K0C0301.WV1": 0.1,
    "13-16.1/WSJ1/SI_DT_20/4K0/4K0C0300.DOT": "Gold held (4K0C0301)\n",
    "13-32.1/wsj1/doc/indices/wsj1/eval/h1_p0.ndx": "13_32_1:wsj1/si_et_h1/wsj64k/4oa/4oac0201.wv1\n",
    "13-33.1/wsj1/si_et_h1/wsj64k/4oa/4oac0201.wv1": 0.1,
}


def texts(utterances):
    return {u.id: u.words and " ".join(u.words) for u in utterances}


@pytest.mark.parametrize(
    "arrange",
    [str, str.upper, lambda name: name.partition("/")[2].lower(), lambda name: f"LDC{name[:2]}/csr/{name}"],
    ids=["discs", "upper case", "merged", "downloads"],
)
def test_wsj(tree, arrange, caplog):
    root = tree({arrange(name): content for name, content in WSJ.items()})
    si84 = {"01ic0201": "MR. LEE'S AND FIRM ROSE TEN COMP- PERCENT -DASH :COLON"}
    assert texts(read_corpus(f"{root}:si84")) == si84
    assert texts(read_corpus(root)) == si84 | {"4a0c0201": "BONDS ROSE"}
    assert texts(find_utterances([root])) == texts(read_corpus(f"{root}:nov92")) == {"440c0401": "SHARES FELL"}
    assert texts(read_corpus(f"{root}:dev93")) == {"4k0c0301": "GOLD HELD"}
    assert texts(read_corpus(f"{root}:nov93")) == {"4oac0201": None}
    assert "no .dot transcript for 4oac0201" in caplog.text
    assert [(u.speaker, len(u.read(16000))) for u in read_corpus(root)] == [("01i", 1600), ("4a0", 1600)]


def test_wsj0_alone_and_a_missing_disc(tree):
    root = tree({name: content for name, content in WSJ.items() if re.match(r"11-(1|4|13)\.1", name)})
    assert list(texts(read_corpus(root))) == ["01ic0201"]
    with pytest.raises(InputError, match="the parts are: si84, nov92"):
        read_corpus(f"{root}:si284")
    with pytest.raises(InputError, match=r"disc missing.*440c0401"):
        read_corpus(f"{root}:nov92")


@pytest.mark.parametrize("arrange", [str, str.upper, "data/TIMIT/{}".format])
def test_timit(tree, arrange):
    contents = {"wav": 0.1, "wrd": "0 9 she\n9 20 had\n", "phn": "0 3 h#\n3 5 sh\n5 9 ix\n", "txt": "0 20 She had."}
    root = tree(
        {
            arrange(f"{speaker}/{sentence}.{suffix}"): content
            for speaker in ("train/dr1/fcjf0", "test/dr1/mdab0", "test/dr1/faks0", "test/dr2/mabw0")
            for sentence in ("sa1", "sx9")
            for suffix, content in contents.items()
        }
    )
    assert texts(read_corpus(root)) == {"fcjf0_sx9": "she had"}
    assert texts(read_corpus(f"{root}:core-test-phones")) == {"mdab0_sx9": "h# sh ix"}
    assert [u.speaker for u in find_utterances([root])] == ["mdab0"]
    assert [u.speaker for u in read_corpus(f"{root}:dev")] == ["faks0"]
    assert [u.speaker for u in read_corpus(f"{root}:test")] == ["faks0", "mabw0", "mdab0"]
