import errno

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st

from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import read_text, write_pieces, write_text
from wfst_hybrid._base.storage import load_arrays, save_arrays

ARRAYS = {"a": np.arange(6, dtype=np.float32).reshape(2, 3), "b": np.array([True]), "empty": np.zeros(0, np.int32)}
DETAILS = {"word": 'café "\n'}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    save_arrays(path := tmp_path_factory.mktemp("stored") / "file", "thing", 1, DETAILS, ARRAYS)
    return path


def plain(arrays):
    return {name: array.tolist() for name, array in arrays.items()}


def test_the_library_reads_what_we_write_and_the_bytes_are_always_the_same(stored, tmp_path):
    assert plain(safetensors.numpy.load_file(stored)) == plain(ARRAYS)
    for _ in range(5):
        save_arrays(tmp_path / "again", "thing", 1, DETAILS, ARRAYS)
        assert (tmp_path / "again").read_bytes() == stored.read_bytes()


@given(st.data())
def test_a_changed_byte_is_refused_or_changes_nothing(stored, data):
    content = bytearray(stored.read_bytes())
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    (altered := stored.with_name("altered")).unlink(missing_ok=True)
    altered.write_bytes(content)
    try:
        details, arrays = load_arrays(altered, "thing", 1)
    except InputError as error:
        assert error.path == altered
    else:
        assert (details, plain(arrays)) == (DETAILS, plain(ARRAYS))


@pytest.mark.parametrize(("kind", "version", "complaint"), [("graph", 1, "not a graph"), ("thing", 0, "newer")])
def test_another_kind_or_a_newer_version_is_named(stored, kind, version, complaint):
    with pytest.raises(InputError, match=complaint):
        load_arrays(stored, kind, version)


def test_a_full_disk_is_a_clear_error_and_leaves_the_earlier_file_whole(tmp_path):
    write_text(path := tmp_path / "file", "earlier")

    def filling_up():
        yield "half"
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(InputError, match="file: cannot write: No space left"):
        write_pieces(path, filling_up())
    assert (read_text(path), list(tmp_path.iterdir())) == ("earlier", [path])
