"""From a grammar or a language model, and a lexicon, to a graph."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst_hybrid._base.acceptor import GARBAGE, SPELLED, UNSCORED, LargeModel, WordAcceptor
from wfst_hybrid._base.arcs import LOW_BITS, SearchGraph
from wfst_hybrid._base.errors import InputError, some_of
from wfst_hybrid._base.files import StrPath
from wfst_hybrid._base.resources import DICTATION_GUESSES
from wfst_hybrid.grammar import Grammar, slot_acceptor, slot_word, to_acceptor
from wfst_hybrid.graph.added_words import (
    ADDED,
    AddedWords,
    Phrase,
    common_words,
    phrase_acceptor,
    phrases_of,
    readings_of_each,
    spelling_bonus,
    unigram_cost,
    with_readings,
)
from wfst_hybrid.graph.arc_list import ENTER, LEAVE, ArcList, flatten
from wfst_hybrid.graph.compiler import HclgCompiler, Part, link
from wfst_hybrid.graph.misspellings import MAX_NAMES
from wfst_hybrid.graph.pieces import STRICT, WHOLE_WORDS
from wfst_hybrid.graph.spelling import (
    WORD_START,
    has_pieces,
    is_spelled,
    piece_mark,
    token_texts,
    unknown_log_prob,
    word_part,
)
from wfst_hybrid.graph.stored import Graph, GraphOrigin
from wfst_hybrid.graph.transducers import Pronunciations
from wfst_hybrid.lexicon import Lexicon, Pronounced, default_lexicon, pronounce, read_lexicon
from wfst_hybrid.lexicon.entries import Variants, folded
from wfst_hybrid.lexicon.pronouncing import possible_readings

if TYPE_CHECKING:
    from wfst_hybrid.lm import NgramModel

logger = logging.getLogger(__name__)

MAX_STATIC_NGRAMS = 2_000_000
LOOKAHEAD_BIGRAMS = 100_000
_LEAST_USEFUL_LOG_PROB = -10.0  # Below it, <unk> is only a placeholder.
_BLANK_COST = 4.0  # for a frame: about what a piece costs in a language model
_EXACT_BONUS = 3.0  # for an added word in its own spelling, where its misspellings have a way of their own
_MAX_LISTED = 10


@dataclass(frozen=True)
class LmOptions:
    """How a language model becomes a graph."""

    added: AddedWords = field(default_factory=dict)
    on_the_fly: bool | None = None  # whether the search composes the model; by default, if it is large
    open_vocabulary: bool = True  # whether a CTC model over letters or word pieces may spell any word


DEFAULT_LM_OPTIONS = LmOptions()


class GraphBuilder:
    """Pronounces the words, and has the compiler make each part. `guess` is as for `pronounce`, and true by default.

    `guesser` is the file of the acoustic model's own G2P model, which then guesses in place of the English one.
    `language` is the model's: English rules apply only to English.
    """

    def __init__(
        self,
        compiler: HclgCompiler,
        lexicon: Lexicon,
        guess: bool | StrPath | None = None,
        guesser: StrPath | None = None,
        language: str | None = None,
    ) -> None:
        self._compiler = compiler
        self._lexicon = lexicon
        self._guess = (guesser or True) if guess is None or guess is True else guess
        self._language = language
        # The parts of the last grammar, by slot, with None for the top: each is kept until its acceptor changes.
        self._parts: dict[str | None, tuple[WordAcceptor, Part, tuple[str, ...]]] = {}
        self._top: tuple[object, WordAcceptor] | None = None  # the last grammar's outline, and its G

    def from_tokens(self) -> Graph:
        """The graph of no language model, in which a CTC model writes what it likes."""
        loop = self._compiler.token_loop
        hclg = self._phone_loop if has_pieces(self._compiler.inventory) else self._flat(loop.split()[0])
        common = tuple(unit[1:] for unit in self._compiler.units if unit.startswith(WORD_START) and unit.islower())
        graph = self._graph(hclg, (*loop.words, SPELLED), common=common, has_tokens=True, has_lm=False)
        return replace(graph, ports=loop.split()[1])

    def from_lm(self, model: "NgramModel", on_the_fly: bool | None = None, open_vocabulary: bool = True) -> Graph:
        from wfst_hybrid.lm.automaton import lookahead_model

        if on_the_fly is None:
            on_the_fly = sum(model.counts) > MAX_STATIC_NGRAMS
        in_graph = lookahead_model(model, LOOKAHEAD_BIGRAMS) if on_the_fly else model
        inventory = self._compiler.inventory
        if has_pieces(inventory) and piece_mark(model.words) == piece_mark(inventory.phones):
            graph, kept = self._of_tokens(in_graph)
        else:
            graph, kept = self._of_words(in_graph, open_vocabulary and is_spelled(inventory))
        warn_of_words(graph.made_from)
        if not on_the_fly:
            return graph
        numbers = [model.vocabulary.end, *(model.vocabulary.numbers[word] for word in kept)]
        numbers += [_unknown(model)] * (len(graph.words) - len(kept))
        large = LargeModel(model.tables, in_graph.tables, np.array(numbers, np.int32), model.start_state)
        return replace(graph, large_model=large, origin=replace(graph.made_from, unknown=_unknown(model)).to_json())

    def _of_words(self, model: "NgramModel", is_open: bool) -> tuple[Graph, list[str]]:
        """The graph, and the model's words that it begins with."""
        from wfst_hybrid.lm import to_acceptor

        lexicon = self._lexicon
        if lexicon is default_lexicon() and self._guess is not False:
            lexicon = read_lexicon(DICTATION_GUESSES, "kaldi-prob").extended(lexicon)
        spoken = self._pronounce(model.words, lexicon)
        if not spoken.entries:
            spoken.require_all()
        kept = [word for word in model.words if word in spoken.entries]
        unigrams = ({SPELLED: unknown_log_prob(model)} if is_open else {}) | {ADDED: 0.0}
        acceptor = replace(to_acceptor(model, kept, unigrams), slots=frozenset([ADDED]))
        transducer, ports = self._compiler.compile(acceptor, spoken.entries, leeway=STRICT).split()
        origin = {"guessed": spoken.guessed, "dropped": spoken.missing, "common": tuple(common_words(model))}
        hclg = self._flat(self._against_deletions(transducer))
        return replace(self._graph(hclg, acceptor.words[:-1], **origin), ports=ports), kept

    def _of_tokens(self, model: "NgramModel") -> tuple[Graph, list[str]]:
        """The same for a model of the acoustic model's own pieces."""
        from wfst_hybrid.lm import to_acceptor

        inventory = self._compiler.inventory
        units = set(inventory.phones)
        kept = [word for word in model.words if word in units]
        if 2 * len(kept) < len(model.words):
            raise InputError("the language model is over word pieces, but not those of this acoustic model")
        part = self._compiler.compile_tokens(to_acceptor(model, kept))
        words = (*map(word_part, token_texts(part.words, inventory)), SPELLED)
        dropped = tuple(word for word in model.words if word not in units)
        hclg = self._flat(self._against_deletions(part.transducer))
        return self._graph(hclg, words, dropped=dropped, has_tokens=True), kept

    def with_added(self, graph: Graph, added: AddedWords, acoustic_scale: float) -> Graph:
        """Only the added words are compiled. A model that spells needs its `acoustic_scale`, to weigh their bonus."""
        origin = graph.made_from
        common = set(origin.common)
        phrases = phrases_of(added, common)
        if not origin.has_lm:  # Nothing would weigh `Will` against `will`, which the model knows well enough.
            phrases = [each for each in phrases if len(each) > 1 or each[0].isupper() or folded(each[0]) not in common]
        if not phrases:
            return graph
        words = list(dict.fromkeys(word for phrase in phrases for word in phrase))
        entries, guessed = self._pronounce_added(words, added)
        parts = self._added_parts(phrases, entries, acoustic_scale if origin.has_lm else None)
        # The model's own entry for a rare word takes the added word's capitals.
        alone = {folded(word): word for word, *rest in phrases if not rest and folded(word) not in common}
        respelled = graph.words if origin.has_tokens else tuple(alone.get(word.lower(), word) for word in graph.words)
        origin = replace(origin, added=tuple(added), guessed=(*origin.guessed, *guessed))
        return self._filled(replace(graph, words=respelled, origin=origin.to_json()), parts)

    def _added_parts(self, phrases: Sequence[Phrase], entries: Pronunciations, lm_scale: float | None) -> list[Part]:
        """`lm_scale` is the acoustic scale, or None if the graph has no language model."""
        compiler = self._compiler
        scale = lm_scale or 1.0
        cost = unigram_cost(len(phrases)) if lm_scale else 0.0
        bonuses = {}
        misspelled = []
        if has_pieces(compiler.inventory) and len(phrases) <= MAX_NAMES:
            cost -= scale * _EXACT_BONUS
            misspelled = [compiler.compile_misspelled(phrases, entries, lm_scale)]
        elif is_spelled(compiler.inventory):
            bonuses = {word: scale * spelling_bonus(word, len(phrases)) for word in entries}
        exact = compiler.compile(phrase_acceptor(dict.fromkeys(phrases, cost)), entries, True, bonuses, WHOLE_WORDS)
        return [exact, *misspelled]

    def with_favoured(self, graph: Graph, bonuses: Mapping[Phrase, float]) -> Graph:
        """A graph of tokens, in which each phrase earns its bonus when it ends."""
        spoken = self._pronounce([word for phrase in bonuses for word in phrase], self._lexicon)
        spoken.require_all()
        acceptor = phrase_acceptor({phrase: -bonus for phrase, bonus in bonuses.items()})
        return self._filled(graph, [self._compiler.compile(acceptor, spoken.entries, True, leeway=WHOLE_WORDS)])

    def _filled(self, graph: Graph, parts: Sequence[Part]) -> Graph:
        """The graph with these in its slot, beside all that it has there."""
        if graph.ports is None:
            raise InputError("words can't be added to a language model over word pieces, or boosted in it")
        transducer, words = ArcList.from_graph(graph.hclg), graph.words
        mark = WORD_START if graph.made_from.has_tokens else ""
        for part in parts:
            inner = self._against_deletions(part.transducer) if graph.made_from.has_lm else part.transducer
            marked = replace(part, transducer=inner, words=tuple(mark + word for word in part.words))
            transducer, words = link(transducer, graph.ports, words, [marked])
        if large := graph.large_model:  # The words are likelier where <unk> is.
            more = len(words) - len(graph.words)
            large = large._replace(words=np.pad(large.words, (0, more), constant_values=graph.made_from.unknown))
        return replace(graph, hclg=self._flat(transducer), words=words, large_model=large)

    def _pronounce_added(self, words: Sequence[str], added: AddedWords) -> tuple[dict[str, Variants], tuple[str, ...]]:
        """Their pronunciations, and the words among them that were guessed."""
        phones = self._compiler.inventory.lexicon_phones
        given = Lexicon(added)
        listed = pronounce(given.words, given, phones, False, self._language).entries if given.words else {}
        rest = [word for word in words if not added.get(word)]
        spoken = pronounce(rest, self._lexicon, phones, self._guess, self._language, has_acronyms=True)
        spoken.require_all()
        warn_of_guesses(spoken.guessed)
        readings = possible_readings(
            rest, readings_of_each(len(words)), self._lexicon, phones, self._guess, self._language
        )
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
        transducer, words = link(*main.split(), main.words, [parts[name] for name in main.slots])
        guessed = dict.fromkeys(word for name in acceptors if name in self._parts for word in self._parts[name][2])
        graph = self._graph(self._flat(transducer), words, guessed=tuple(guessed), slots=tuple(slots))
        return replace(graph, grammar=grammar)

    def _part(self, name: str | None, acceptor: WordAcceptor) -> Part | None:
        if not (acceptor.final_costs < math.inf).any():
            self._parts.pop(name, None)
            return None
        if name not in self._parts or not self._parts[name][0].same_as(acceptor):
            words = [word for word in acceptor.words if word != GARBAGE and word not in acceptor.slots]
            spoken = self._pronounce(words, self._lexicon)
            spoken.require_all()
            warn_of_guesses(spoken.guessed)
            part = self._compiler.compile(acceptor, spoken.entries, name is not None)
            self._parts[name] = (acceptor, part, spoken.guessed)
        return self._parts[name][1]

    def _against_deletions(self, transducer: ArcList) -> ArcList:
        """A short word is one piece in one frame. Unless a blank there has a cost too, a language model drops it."""
        inventory = self._compiler.inventory
        if has_pieces(inventory):
            blank = self._compiler.units.index(inventory.blank or "") + 1
            transducer.arcs["cost"][transducer.arcs["label"] & (LOW_BITS | ENTER | LEAVE) == blank] += _BLANK_COST
        return transducer

    def _pronounce(self, words: Sequence[str], lexicon: Lexicon) -> Pronounced:
        return pronounce(words, lexicon, self._compiler.inventory.lexicon_phones, self._guess, self._language)

    @cached_property
    def _phone_loop(self) -> SearchGraph:
        return self._compiler.phone_graph()

    def _flat(self, transducer: ArcList) -> SearchGraph:
        return flatten(transducer, len(self._compiler.units))

    def _graph(self, hclg: SearchGraph, words: tuple[str, ...], **origin: Any) -> Graph:
        made_from = GraphOrigin(self._lexicon.digest, **origin)
        return Graph(hclg, words, self._compiler.units, self._phone_loop, origin=made_from.to_json())


def _unknown(model: "NgramModel") -> int:
    if model.unknown is None or model.unigram_log_probs[model.unknown] < _LEAST_USEFUL_LOG_PROB:
        return UNSCORED
    return model.unknown


def warn_of_guesses(words: Sequence[str]) -> None:
    if words:
        logger.warning("guessed how to say %s; a lexicon entry corrects a guess", some_of(words, _MAX_LISTED))


def warn_of_words(origin: GraphOrigin) -> None:
    warn_of_guesses(origin.guessed)
    if dropped := origin.dropped:
        logger.warning(
            "dropped words of the language model that have no pronunciation: %s", some_of(dropped, _MAX_LISTED)
        )
