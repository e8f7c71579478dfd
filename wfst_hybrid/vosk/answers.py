"""Results in the forms that Vosk gives them."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any
from xml.sax.saxutils import escape

from wfst_hybrid.decoding.result import Result, Word, joined


def answer(ended: Sequence[Result], words: bool, alternatives: int = 0, tags: bool = False) -> dict[str, Any]:
    """One answer for some utterances, or for none."""
    ended = ended or [Result()]
    result = joined(ended, alternatives)
    if alternatives:
        ranked = [(each.posterior, each.words) for each in result.alternatives] or [(1.0, result.words)]
        listed = [{"confidence": share, **_sentence(own, words)} for share, own in ranked[:alternatives]]
        fields: dict[str, Any] = {"alternatives": listed}
    else:
        fields = _sentence(result.words, words)
    if tags:
        fields |= meaning_of_all(ended)
    return fields


def partial_answer(heard: Sequence[Word], words: bool = False) -> dict[str, Any]:
    sentence = _sentence(heard, words)
    return {"partial": sentence["text"]} | ({"partial_result": sentence["result"]} if "result" in sentence else {})


def meaning(result: Result) -> dict[str, Any]:
    """What neither Vosk nor Wyoming has a field for."""
    tags = [asdict(tag) for tag in result.tags]
    understood = {"rule": result.rule, "value": result.value, "tags": tags}
    heard = {} if result.heard is None else {"heard": result.heard}
    return {"confidence": result.confidence, "rejected": result.rejected, **understood, **heard}


def meaning_of_all(results: Sequence[Result]) -> dict[str, Any]:
    """Several sentences have all their tags and the lowest confidence, but no one rule or value."""
    accepted = [each for each in results if each.words]
    if len(accepted) > 1:
        tags = [tag for each in accepted for tag in each.tags]
        return meaning(Result(tags=tags, confidence=min(each.confidence for each in accepted)))
    return meaning(max(accepted or results or [Result()], key=lambda each: len(each.heard or "")))


def as_json(fields: dict[str, Any]) -> str:
    """In Vosk's own layout, since some programs look for `"text" : "` without parsing."""
    return json.dumps(fields, ensure_ascii=False, indent=2, separators=(",", " : "))


def as_nlsml(alternatives: Sequence[dict[str, Any]]) -> str:
    """The XML of MRCP's results."""
    lines = ['<?xml version="1.0"?>', '<result grammar="default">']
    for each in alternatives:
        lines.append(f'<interpretation grammar="default" confidence="{each["confidence"]:g}">')
        if text := escape(each["text"]):
            lines += [f'<input mode="speech">{text}</input>', f"<instance>{text}</instance>"]
        else:
            lines += ["<instance/>", "<input><noinput/></input>"]
        lines.append("</interpretation>")
    return "\n".join([*lines, "</result>\n"])


def printable(text: str) -> str:
    """For a log: others' text can neither start a line nor command the terminal."""
    return "".join(each if each.isprintable() else "?" for each in text)


def _sentence(heard: Sequence[Word], words: bool) -> dict[str, Any]:
    text = " ".join(word.word for word in heard)
    if not (heard and words):
        return {"text": text}
    timed = [{"conf": each.confidence, "end": each.end, "start": each.start, "word": each.word} for each in heard]
    return {"result": timed, "text": text}
