"""From a grammar or a language model, and a lexicon, to a graph."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, SPELLED, UNSCORED, LargeModel, WordAcceptor
from wfst_hybrid._base.arcs import SearchGraph
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.resources import DICTATION_GUESSES
from wfst_hybrid.grammar import Grammar, slot_acceptor, slot_word, to_acceptor
from wfst_hybrid.graph.added_words import (
    AddedWords,
    log_probabilities,
    new_spellings,
    readings_of_each,
    spelling_bonuses,
    with_readings,
)
from wfst_hybrid.graph.arc_list import flatten
from wfst_hybrid.graph.compiler import GraphCompiler, Part, link
from wfst_hybrid.graph.spelling import is_spelled, unknown_log_prob
from wfst_hybrid.graph.stored import Graph, GraphOrigin
from wfst_hybrid.lexicon import Lexicon, Pronounced, default_lexicon, pronounce, read_lexicon
from wfst_hybrid.lexicon.entries import Variants
from wfst_hybrid.lexicon.pronouncing import possible_readings

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

logger = logging.getLogger(__name__)

# Preparing a language model that is too large for a graph, so that the search can compose it on the fly.

MAX_STATIC_NGRAMS = 2_000_000
LOOKAHEAD_BIGRAMS = 100_000
_LEAST_USEFUL_LOG_PROB = -10.0  # Below it, <unk> is only a placeholder.


def is_large(model: "NgramModel") -> bool:
    return sum(model.counts) > MAX_STATIC_NGRAMS


def large_model(model: "NgramModel", lookahead: "NgramModel", words: Sequence[str], added: int) -> LargeModel:
    """For a graph with the model's `words`, and then some added ones. Those are likelier where <unk> is."""
    unknown = model.unknown
    if unknown is None or model.unigram_log_probs[unknown] < _LEAST_USEFUL_LOG_PROB:
        unknown = UNSCORED
    numbers = [model.vocabulary.end, *(model.vocabulary.numbers[word] for word in words), *[unknown] * added]
    return LargeModel(model.tables, lookahead.tables, np.array(numbers, np.int32), model.start_state)


_MAX_LISTED = 10


def _listing(words: Sequence[str]) -> str:
    return ", ".join(words[:_MAX_LISTED]) + (
        f" and {len(words) - _MAX_LISTED:,} more" if len(words) > _MAX_LISTED else ""
    )


@dataclass(frozen=True)
class LmOptions:
    """How a language model becomes a graph."""

    added: AddedWords = field(default_factory=dict)
    on_the_fly: bool | None = None  # whether the search composes the model; by default, if it is large
    open_vocabulary: bool = True  # whether a CTC model over letters or word pieces may spell any word
    acoustic_scale: float = 1.0  # the weight of such a model's scores, against which added words get a bonus


DEFAULT_LM_OPTIONS = LmOptions()


class GraphBuilder:
    """`guess` is as for `pronounce`. By default a grammar's missing words are guessed, and a model's are dropped.

    `guesser` is the file of the acoustic model's own G2P model, which then guesses in place of the English one.
    `language` is the model's: English rules apply only to English.
    """

    def __init__(
        self,
        compiler: GraphCompiler,
        lexicon: Lexicon,
        guess: bool | StrPath | None = None,
        guesser: StrPath | None = None,
        language: str | None = None,
    ) -> None:
        self._compiler = compiler
        self._lexicon = lexicon
        self._guess = guess
        self._guesser = guesser
        self._language = language
        # The parts of the last grammar, by slot, with None for the top: each is kept until its acceptor changes.
        self._parts: dict[str | None, tuple[WordAcceptor, Part, tuple[str, ...]]] = {}
        self._top: tuple[object, WordAcceptor] | None = None  # the last grammar's outline, and its G

    def from_lm(self, model: "NgramModel", options: LmOptions = DEFAULT_LM_OPTIONS) -> Graph:
        from wfst_hybrid.lm import to_acceptor
        from wfst_hybrid.lm.automaton import lookahead_model

        added = options.added
        new_entries, new_guesses = self._pronounce_added(added)
        spoken = self._pronounce_vocabulary([word for word in model.words if word not in added])
        entries = spoken.entries | new_entries
        on_the_fly = is_large(model) if options.on_the_fly is None else options.on_the_fly
        in_graph = lookahead_model(model, LOOKAHEAD_BIGRAMS) if on_the_fly else model
        kept = [word for word in model.words if word in entries]
        unigrams = log_probabilities(added)
        spells = is_spelled(self._compiler.inventory)
        if options.open_vocabulary and spells:
            unigrams[SPELLED] = unknown_log_prob(model)
        bonuses = spelling_bonuses(added, options.acoustic_scale) if spells else {}
        part = self._compiler.compile(to_acceptor(in_graph, kept, unigrams), entries, bonuses=bonuses)
        hclg = flatten(part.transducer, len(self._compiler.units))
        spellings = new_spellings(model, added)
        words = tuple(spellings.get(word, word) for word in part.words)
        graph = self._graph(hclg, words, None, [*spoken.guessed, *new_guesses], added=added)
        return replace(graph, large_model=large_model(model, in_graph, kept, len(unigrams))) if on_the_fly else graph

    def _pronounce_vocabulary(self, words: Sequence[str]) -> Pronounced:
        lexicon = self._lexicon
        if lexicon is default_lexicon() and self._guess is not False:
            lexicon = read_lexicon(DICTATION_GUESSES, "kaldi-prob").extended(lexicon)
        spoken = self._pronounce(words, self._guess or False, lexicon)
        if not spoken.entries:
            spoken.require_all()
        if spoken.missing:
            counts = len(spoken.missing), len(words), _listing(spoken.missing)
            logger.warning("dropped %d of the language model's %d words, which have no pronunciation: %s", *counts)
        return spoken

    def _pronounce_added(self, added: AddedWords) -> tuple[dict[str, Variants], tuple[str, ...]]:
        """Their pronunciations, and the words among them that were guessed."""
        if not added:
            return {}, ()
        given = Lexicon(added)
        listed = self._pronounce(given.words, False, given).entries if given.words else {}
        rest = [word for word in added if not added[word]]
        guess = True if self._guess is None else self._guess
        spoken = self._pronounce(rest, guess, self._lexicon)
        spoken.require_all()
        phones = self._compiler.inventory.lexicon_phones
        count = readings_of_each(added)
        readings = possible_readings(rest, count, self._lexicon, phones, self._with_own_guesser(guess), self._language)
        return listed | {word: with_readings(spoken.entries[word], readings[word]) for word in rest}, spoken.guessed

    def from_grammar(self, grammar: Grammar, slots: Collection[str] = ()) -> Graph:
        """The rules named in `slots` are compiled apart, so that changing one leaves the rest as it is."""
        slots = list(dict.fromkeys([*slots, *grammar.changing_rules]))
        outlined = grammar.outline(slots)
        if self._top is None or self._top[0] != outlined:
            self._top = (outlined, to_acceptor(grammar, slots))
        top = self._top[1]
        acceptors = {None: top} | {slot_word(s): slot_acceptor(grammar, s) for s in slots if slot_word(s) in top.slots}
        parts = {name: self._part(name, acceptor) for name, acceptor in acceptors.items()}
        main = parts.pop(None)
        if main is None:
            raise InputError("the grammar accepts no sentence")
        transducer, words = link(main, {name: part for name, part in parts.items() if name})
        guessed = [word for name in acceptors if name in self._parts for word in self._parts[name][2]]
        return self._graph(flatten(transducer, len(self._compiler.units)), words, grammar, guessed, slots)

    def _part(self, name: str | None, acceptor: WordAcceptor) -> Part | None:
        if not (acceptor.final_costs < math.inf).any():
            self._parts.pop(name, None)
            return None
        if name not in self._parts or not self._parts[name][0].same_as(acceptor):
            words = [word for word in acceptor.words if word != GARBAGE and word not in acceptor.slots]
            spoken = self._pronounce(words, True if self._guess is None else self._guess, self._lexicon)
            spoken.require_all()
            self._parts[name] = (
                acceptor,
                self._compiler.compile(acceptor, spoken.entries, name is not None),
                spoken.guessed,
            )
        return self._parts[name][1]

    def _with_own_guesser(self, guess: bool | StrPath) -> bool | StrPath:
        return self._guesser if guess is True and self._guesser else guess

    def _pronounce(self, words: Sequence[str], guess: bool | StrPath, lexicon: Lexicon) -> Pronounced:
        phones = self._compiler.inventory.lexicon_phones
        spoken = pronounce(words, lexicon, phones, self._with_own_guesser(guess), self._language)
        warn_of_guesses(spoken.guessed)
        return spoken

    @cached_property
    def _phone_loop(self) -> SearchGraph:
        return self._compiler.phone_graph()

    def _graph(
        self,
        hclg: SearchGraph,
        words: tuple[str, ...],
        grammar: Grammar | None,
        guessed: Sequence[str],
        slots: Collection[str] = (),
        added: Collection[str] = (),
    ) -> Graph:
        origin = GraphOrigin(self._lexicon.digest, tuple(dict.fromkeys(guessed)), tuple(slots), added=tuple(added))
        return Graph(hclg, words, self._compiler.units, self._phone_loop, grammar, origin=origin.to_json())


def warn_of_guesses(words: Sequence[str]) -> None:
    if words:
        logger.warning("guessed how to say %s; a lexicon entry corrects a guess", _listing(words))
