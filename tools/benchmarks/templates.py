"""Home Assistant's own templates: commands in other languages, agreement with hassil, and speed."""

import json
import sys
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import home_assistant_intents
import yaml
from hassil import Intents, recognize_best
from hassil.util import merge_dict

from tools.benchmarks.harness import ROOT, Bench, main, report, run
from tools.benchmarks.homes import made_up_entities, name_values, write_home
from wfst_hybrid import Recognizer
from wfst_hybrid.acoustic.named import MULTILINGUAL_LARGE
from wfst_hybrid.grammar import Grammar, grammar_from_text, interpret, parse, sample_sentences
from wfst_hybrid.grammar.home_assistant.transcripts import text_for_home_assistant

_DEVICE_AREA = "the area of the device that listens"
_TIME_COMMANDS = """
import sys, time
from wfst_hybrid import Recognizer
from wfst_hybrid.audio import read_audio
recognizer = Recognizer(sys.argv[1], model="english-small")
clips = [read_audio(path, 16000) for path in sys.argv[2:]]
recognizer.transcribe(clips[0], 16000)
started = time.process_time()
for clip in clips:
    recognizer.transcribe(clip, 16000)
print(time.process_time() - started)
"""

Command = tuple[str | None, Any]  # an intent and its slots


class Home:
    """The same names, for us and for hassil."""

    def __init__(self, language: str, values: Mapping[str, list[Any]]) -> None:
        custom = {"language": language, "lists": {name: {"values": each} for name, each in values.items()}}
        self.grammar: Grammar = grammar_from_text(json.dumps(custom | {"builtin_intents": True}))
        merge_dict(intents := home_assistant_intents.get_intents(language), custom)
        self._intents = Intents.from_dict(intents)

    def by_hassil(self, text: str) -> Command | None:
        found = recognize_best(text, self._intents, intent_context={"area": _DEVICE_AREA}, best_slot_name="name")
        if found is None:
            return None
        slots = {name: slot.value for name, slot in found.entities.items() if slot.value != _DEVICE_AREA}
        return _caseless((found.intent.name, slots))

    def as_sent(self, text: str) -> Command | None:
        return self.by_hassil(text_for_home_assistant(self.grammar, text))


def _caseless(command: Command) -> Command:
    """Free text may be written with capitals or without."""
    intent, slots = command
    return intent, {name: each.lower() if isinstance(each, str) else each for name, each in (slots or {}).items()}


def _home_of(path: Path) -> Home:
    content = yaml.safe_load(path.read_text())
    fixtures = content["fixtures"]
    values: dict[str, list[Any]] = {"name": name_values({e["name"]: e["domain"] for e in fixtures["entities"]})}
    for kind in ("area", "floor"):
        names = [place["name"] for place in fixtures[f"{kind}s"]]
        values[kind] = [name for each in names for name in (each if isinstance(each, list) else [each])]
    return Home(content["language"], values)


def languages(bench: Bench) -> None:
    """Spoken commands, against what hassil makes of their transcripts. One that no template has must be rejected."""
    for language in "de", "fr", "es":
        home = _home_of(bench.data / "home" / language / "names.yaml")
        recognizer = Recognizer(home.grammar)
        right = []
        sent_alike = []
        outside_accepted = []
        for utterance in bench.utterances(f"home/{language}"):
            said = " ".join(utterance.words or ())
            result = recognizer.transcribe(utterance)
            heard = _caseless((result.rule, result.value))
            if not result.rejected:
                sent_alike.append(home.as_sent(result.text) == heard)
            if (meant := home.by_hassil(said)) is None:
                outside_accepted.append(not result.rejected)
            else:
                right.append(heard == meant)
            if heard != (meant or (None, {})):
                print(f"  {said!r}{'' if meant else ', which no template has'}: {result.text or 'rejected'}")
        report(f"{language}: intent and slots right, of {len(right)}", 100 * sum(right) / len(right), "%", at_least=90)
        report(f"  accepted, of {len(outside_accepted)} that no template has", sum(outside_accepted))
        report("  accepted, but read otherwise by hassil", sent_alike.count(False), at_most=0)


def agreement(bench: Bench) -> None:
    """Sampled sentences of each language that hassil reads as we do, in the text that is sent to it."""
    names = name_values({f"{name} {number}": kind for number, (name, kind) in enumerate(made_up_entities(30).items())})
    for language in sorted(set(MULTILINGUAL_LARGE.languages) & set(home_assistant_intents.get_languages())):
        home = Home(language, {"name": names, "area": ["Atrium", "Blue Room"], "floor": ["Loft"]})
        alike = []
        for sample in islice(sample_sentences(home.grammar, seed=0), bench.most or 200):
            words = sample.replace("...", "jazz").split()
            parsed = parse(home.grammar, words)
            assert parsed
            ours = _caseless((parsed.rule, interpret(home.grammar, parsed, words).sentence))
            alike.append((theirs := home.as_sent(" ".join(words))) == ours)
            if not alike[-1]:
                print(f"  {text_for_home_assistant(home.grammar, ' '.join(words))!r}: {ours}, but {theirs}")
        report(f"{language}: of {len(alike)} sentences", 100 * sum(alike) / len(alike), "%")


def speed(bench: Bench) -> None:
    """The English commands with all the templates and 61 entities, once loaded. --baseline gives the ratio."""
    home = write_home(bench.work / "home.json", made_up_entities(61))
    clips = sorted(bench.audio_folder(bench.utterances("home/commands")).iterdir())
    seconds = []
    for checkout in filter(None, (bench.baseline, ROOT)):
        seconds.append(float(run(sys.executable, "-c", _TIME_COMMANDS, home, *clips, folder=checkout).output))
        report(f"{checkout}: processor time", seconds[-1], "s")
    if bench.baseline:
        report("  over the baseline's", seconds[1] / seconds[0], "times", at_most=0.4)


if __name__ == "__main__":
    main(__doc__, [languages, agreement, speed])
