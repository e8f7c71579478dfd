"""Kaldi's transition model, which begins every `final.mdl`: all that we need is each transition ID's score column."""

import struct

import numpy as np

from wfst_hybrid.errors import InputError
from wfst_hybrid.files import StrPath, decode_text, read_bytes

_MAX_TRANSITIONS = 50_000_000

Topology = dict[int, list[list[int]]]  # for each phone: the states that each of its states leads to


class _Text:
    def __init__(self, text: str) -> None:
        self._tokens = iter(text.partition("<LogProbs>")[0].split())

    def token(self) -> str:
        return next(self._tokens)

    def integer(self) -> int:
        return int(self.token())

    def topology(self) -> Topology:
        topology: Topology = {}
        states: list[list[int]] = []
        while (token := self.token()) != "</Topology>":
            if token == "<ForPhones>":
                states = []
                topology |= dict.fromkeys(map(int, iter(self.token, "</ForPhones>")), states)
            elif token == "<State>":
                states.append([])
            elif token == "<Transition>":
                states[-1].append(self.integer())
        return topology


class _Binary:
    """Each number follows a byte that gives its size."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 2

    def token(self) -> str:
        start = self._position
        self._position = self._data.index(b" ", self._position) + 1
        return self._data[start : self._position - 1].decode()

    def integer(self) -> int:
        size, value = struct.unpack_from("<bi", self._data, self._position)
        if size != 4:
            raise ValueError("expected a number")
        self._position += 5
        return value

    def _vector(self) -> tuple[int, ...]:
        count = self.integer()
        values = struct.unpack_from(f"<{count}i", self._data, self._position)
        self._position += 4 * count
        return values

    def _transition(self) -> int:
        target = self.integer()
        self._position += 1 + self._data[self._position]  # its probability, which is in the graph already
        return target

    def _state(self, pdf_classes: int) -> list[int]:
        for _ in range(pdf_classes):
            self.integer()
        return [self._transition() for _ in range(self.integer())]

    def topology(self) -> Topology:
        phones = self._vector()
        entry_of_phone = self._vector()
        count = self.integer()
        # A count of -1 announces that self-loops have pdfs of their own, as in chain models.
        pdf_classes, count = (2, self.integer()) if count == -1 else (1, count)
        entries = [[self._state(pdf_classes) for _ in range(self.integer())] for _ in range(count)]
        _expect(self, "</Topology>")
        return {phone: entries[entry_of_phone[phone]] for phone in phones}


def _expect(reader: _Text | _Binary, *tokens: str) -> str:
    if (token := reader.token()) not in tokens:
        raise ValueError(f"expected {' or '.join(tokens)}")
    return token


def read_transition_columns(path: StrPath) -> np.ndarray:
    """For each transition ID, its pdf + 1. The first entry is 0, for arcs that read no frame."""
    data = read_bytes(path)
    reader = _Binary(data) if data.startswith(b"\0B") else _Text(decode_text(data, path))
    try:
        _expect(reader, "<TransitionModel>")
        _expect(reader, "<Topology>")
        topology = reader.topology()
        columns = [0]
        has_loop_pdfs = _expect(reader, "<Triples>", "<Tuples>") == "<Tuples>"
        for _ in range(reader.integer()):
            phone, state, forward = reader.integer(), reader.integer(), reader.integer()
            loop = reader.integer() if has_loop_pdfs else forward
            columns += [1 + (loop if target == state else forward) for target in topology[phone][state]]
            if min(state, forward, loop) < 0 or len(columns) > _MAX_TRANSITIONS:
                raise ValueError("a number is out of range")
        _expect(reader, "</Triples>", "</Tuples>")
        return np.array(columns, np.int32)
    except (ValueError, LookupError, StopIteration, OverflowError, struct.error) as error:
        reason = f" ({error})" if type(error) is ValueError else ""
        raise InputError(f"not a Kaldi model, or a damaged one{reason}", path) from error
