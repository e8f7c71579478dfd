"""Our binary model file. It holds either look-up tables, which are mapped, or the same n-grams packed for shipping."""

import lzma
from collections.abc import Mapping

import numpy as np

from wfst_hybrid._base.acceptor import NgramTables
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.resources import DICTATION_LM
from wfst_hybrid._base.storage import load_arrays, save_arrays
from wfst_hybrid.lm.model import MAX_ORDER, MappedModel, NgramModel, Vocabulary
from wfst_hybrid.lm.trie import Table, Trie, build_trie, level_ends

FORMAT_VERSION = 1
_KIND = "language model"
_PACKED_STEP = 0.04  # of log10 values. It lets a byte hold a probability down to 1e-10, to within 5%.
_MAX_PACKED_BYTES = 1 << 30  # of one array, once it is unpacked


def is_compiled(head: bytes) -> bool:
    """Whether a file that starts like this is one of our binary ones: a 64-bit length, then JSON."""
    return head[4:10] == b'\0\0\0\0{"'


def write_compiled(model: NgramModel, path: StrPath) -> None:
    """Write a model that is mapped into memory when it is read, and so is shared between processes."""
    details = {"tokens": model.vocabulary.tokens, "packed": False}
    save_arrays(path, _KIND, FORMAT_VERSION, details, model.tables._asdict())


def write_packed(model: NgramModel, path: StrPath, credit: str) -> None:
    """Write a model in about 2.5 bytes for each n-gram, with rounded probabilities. `credit` names its sources."""
    model = _commonest_words_first(model)
    tables = model.tables
    children = np.diff(tables.first_children)
    # Siblings' words ascend, so the steps between them are small numbers.
    steps = np.diff(tables.last_words, prepend=np.int32(0))
    eldest = tables.first_children[:-1][children > 0]
    steps[eldest] = tables.last_words[eldest]
    arrays = {
        "tokens": np.frombuffer("\n".join(model.vocabulary.tokens).encode(), np.uint8),
        "children": _byte_planes(children),
        "word_steps": _byte_planes(steps),
        "log_probs": np.rint(-tables.log_probs / _PACKED_STEP).clip(0, 255).astype(np.uint8),
        "backoffs": np.rint(tables.backoffs / _PACKED_STEP).clip(-128, 127).astype(np.int8),
    }
    filters = [{"id": lzma.FILTER_LZMA2, "lc": 4, "lp": 0, "pb": 0}]  # A byte depends on the last, not on its place.
    packed = {name: np.frombuffer(lzma.compress(a.data, filters=filters), np.uint8) for name, a in arrays.items()}
    save_arrays(path, _KIND, FORMAT_VERSION, {"packed": True, "credit": credit}, packed)


def read_compiled(path: StrPath) -> NgramModel:
    """A file that could make a look-up leave its arrays is refused."""
    details, arrays = load_arrays(path, _KIND, FORMAT_VERSION)
    try:
        if details["packed"]:
            model = _unpacked(arrays)
            model.tables.check(len(model.vocabulary.tokens))
            return MappedModel(model.vocabulary, model.tables, model.ends)  # which lets go of the trie
        vocabulary = Vocabulary(details["tokens"])
        tables = NgramTables(**arrays)
        tables.check(len(vocabulary.tokens))
        ends = level_ends(tables.first_children)
        if ends[-1] != len(tables.log_probs) or len(ends) > MAX_ORDER + 1:
            raise ValueError("its orders don't match its n-grams")
        return MappedModel(vocabulary, tables, ends)
    except (LookupError, TypeError, ValueError, AttributeError, lzma.LZMAError) as error:
        raise InputError(f"the language model is damaged ({error})", path) from error


def _commonest_words_first(model: NgramModel) -> NgramModel:
    """The same model, with small numbers for the words that end most n-grams."""
    trie = model.trie
    ranking = np.argsort(-np.bincount(trie.last_words[1:]), kind="stable")
    numbers = np.argsort(ranking).astype(np.int32)
    tables = [
        Table(numbers[trie.rows(level, order)], trie.log_probs[level], trie.backoffs[level])
        for order, level in enumerate(trie.levels, 1)
    ]
    vocabulary = Vocabulary(model.vocabulary.tokens[word] for word in ranking)
    return NgramModel(vocabulary, build_trie(trie.width, tables)[0])


def _byte_planes(numbers: np.ndarray) -> np.ndarray:
    """All the lowest bytes, then all the next ones, and so on: the high ones are mostly zero, and compress well."""
    return numbers.astype("<i4").view(np.uint8).reshape(-1, 4).T.ravel()


def _from_byte_planes(data: bytes) -> np.ndarray:
    return np.frombuffer(data, np.uint8).reshape(4, -1).T.copy().view("<i4")[:, 0]


def _unpacked(arrays: Mapping[str, np.ndarray]) -> NgramModel:
    data = {name: lzma.LZMADecompressor().decompress(a.data, _MAX_PACKED_BYTES) for name, a in arrays.items()}
    vocabulary = Vocabulary(data["tokens"].decode().split("\n"))
    children = _from_byte_planes(data["children"])
    steps = _from_byte_planes(data["word_steps"])
    log_probs = np.frombuffer(data["log_probs"], np.uint8) * np.float32(-_PACKED_STEP)
    backoffs = np.frombuffer(data["backoffs"], np.int8) * np.float32(_PACKED_STEP)
    if not 1 + children.sum() == len(steps) == len(log_probs) or len(backoffs) != len(children):
        raise ValueError("its histories don't match its n-grams")
    last_words = np.cumsum(steps, dtype=np.int32)  # It may wrap round, but the differences are right.
    before_eldest = np.cumsum(children) - children
    last_words[1:] -= np.repeat(last_words[before_eldest], children)
    return NgramModel(vocabulary, Trie.from_children(children, last_words, log_probs, backoffs))


# The commonest English words. Unpacking the whole dictation model for them would take seconds, and half a gigabyte.


def common_english_words(count: int) -> frozenset[str]:
    """A packed model lists its words from the commonest down."""
    _, arrays = load_arrays(DICTATION_LM, _KIND, FORMAT_VERSION)
    return frozenset(lzma.decompress(arrays["tokens"].data).decode().split("\n")[:count])
