import gzip
import pickle
import shutil
import struct
import subprocess

import numpy as np
import pytest

from wfst_hybrid import InputError
from wfst_hybrid.acoustic import read_scores, write_scores

SCORES = {name: np.random.default_rng(0).normal(size=(rows, 3)).astype("f4") for name, rows in (("a", 12), ("é", 9))}


def read(path):
    return {name: load() for name, load in read_scores(path)}


def assert_same(found, expected=SCORES):
    assert list(found) == list(expected)
    for name, scores in expected.items():
        np.testing.assert_allclose(found[name], scores, atol=1e-5)


def copy_feats(*arguments):
    if not shutil.which("copy-feats"):
        pytest.skip("Kaldi's programs are not on the PATH")
    return subprocess.run(["copy-feats", *arguments], check=True, capture_output=True, encoding="utf-8").stdout


def as_kaldi_reads(path):
    entries = [each.split("[") for each in copy_feats(f"ark:{path}", "ark,t:-").split("]")[:-1]]
    return {name.strip(): np.loadtxt(rows.splitlines()) for name, rows in entries}


def test_kaldi_reads_what_we_write(tmp_path):
    write_scores(tmp_path / "s.ark", SCORES.items())
    assert_same(as_kaldi_reads(tmp_path / "s.ark"))


@pytest.mark.parametrize(("form", "method"), [("ark", 0), ("ark,t", 0), ("ark", 2), ("ark", 3), ("ark", 5)])
def test_we_read_what_kaldi_writes(tmp_path, form, method):
    ours, ark, scp = (tmp_path / name for name in ("ours.ark", "s.ark", "s.scp"))
    write_scores(ours, SCORES.items())
    options = ["--compress", f"--compression-method={method}"] if method else []
    copy_feats(*options, f"ark:{ours}", f"{form},scp:{ark},{scp}")
    (tmp_path / "s.gz").write_bytes(gzip.compress(ark.read_bytes()))
    for source in (ark, scp, f"ark,t:{ark}", f"scp:{scp}", tmp_path / "s.gz"):
        assert_same(read(source), as_kaldi_reads(ark))


def test_doubles(tmp_path):
    (tmp_path / "s.ark").write_bytes(b"a \0BDM " + struct.pack("<bibi2d", 4, 1, 4, 2, 0.5, -3))
    assert_same(read(tmp_path / "s.ark"), {"a": [[0.5, -3]]})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_as_people_save_it(tmp_path, encoding, line_end):
    text = "\na\t[\n 1\t2\n\n 3 4e0 ]\n\nnone  [ ]\nlast [ 5 6 ]".replace("\n", line_end)
    (tmp_path / "s.txt").write_bytes(text.encode(encoding))
    assert_same(read(tmp_path / "s.txt"), {"a": [[1, 2], [3, 4]], "none": np.zeros((0, 0)), "last": [[5, 6]]})


def test_numpy_files(tmp_path):
    np.savez(tmp_path / "s.npz", **SCORES)
    for name, scores in SCORES.items():
        np.save(tmp_path / f"{name}.npy", scores[None])
    assert_same(read(tmp_path / "s.npz"))
    assert_same(read(tmp_path))
    assert_same(read(tmp_path / "a.npy"), {"a": SCORES["a"]})


def test_commands_are_not_run_and_nothing_is_unpickled(tmp_path):
    (tmp_path / "s.scp").write_text(f"a touch {tmp_path / 'ran'} |\n")
    (tmp_path / "s.ark").write_bytes(b"a PKL" + pickle.dumps(SCORES["a"]))
    np.save(tmp_path / "s.npy", np.array([[{}]], object))
    for name, cause in (("s.scp", "s.scp:1: .*commands"), ("s.ark", "not a Kaldi matrix"), ("s.npy", "Object")):
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_an_archive_cut_anywhere_keeps_its_whole_entries(tmp_path):
    write_scores(tmp_path / "s.ark", SCORES.items())
    data = (tmp_path / "s.ark").read_bytes()
    for size in range(data.index("é".encode() + b" \0B") + 2, len(data), 3):
        (tmp_path / "cut.ark").write_bytes(data[:size])
        (_, first), (_, second) = read_scores(tmp_path / "cut.ark")
        np.testing.assert_array_equal(first(), SCORES["a"])
        with pytest.raises(InputError, match=r"cut\.ark: é"):
            second()
