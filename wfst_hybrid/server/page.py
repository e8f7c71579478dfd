"""The page for trying a grammar: its files, and what it asks of the server besides transcription."""

import math
from contextlib import suppress
from functools import cache
from importlib.resources import files
from itertools import islice
from typing import Any

from aiohttp import web

from wfst_hybrid import Result, Word
from wfst_hybrid._base.errors import InputError
from wfst_hybrid._base.files import read_text
from wfst_hybrid._base.resources import shipped
from wfst_hybrid.formats import render
from wfst_hybrid.grammar import Grammar, draw_svg, grammar_from_text, sample_sentences
from wfst_hybrid.server import fairness, vosk
from wfst_hybrid.server.recognizers import GrammarError, LanguageError, Wishes
from wfst_hybrid.server.service import Service, json_object
from wfst_hybrid.server.transcriptions import blaming_its_field
from wfst_hybrid.server.uploads import Uploads
from wfst_hybrid.server.web import OPEN, connection_of, json_response

_FILES = {
    "/": ("index.html", "text/html"),
    "/page/page.css": ("page.css", "text/css"),
    "/page/page.js": ("page.js", "text/javascript"),
    "/page/recorder.js": ("recorder.js", "text/javascript"),
}
_SAMPLES = 6
_SAMPLES_TRIED = 30
_LONGEST_SAMPLE = 300  # characters
_MAX_SECONDS = 10**6


def routes(service: Service, uploads: Uploads) -> list[web.RouteDef]:
    async def file(request: web.Request) -> web.Response:
        name, content_type = _FILES[request.path]
        body = files(__package__).joinpath("static", name).read_bytes()
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    async def setup(request: web.Request) -> web.Response:
        own = service.recognizer
        about = {"model": service.settings.model_name, "has_grammar": own.graph.grammar is not None}
        languages = {"language": own.language, "languages": own.decoder.model.languages}
        return json_response(about | languages | {"examples": _examples()})

    async def check(request: web.Request) -> web.Response:
        """Without a grammar's text, describe the server's."""
        address = connection_of(request).address
        with service.clients.taken(address):
            asked = await _json(request, service)
            text, language = (str(asked.get(name) or "") for name in ("grammar", "language"))
            try:
                recognizer, warnings = await service.recognizers.prepared(Wishes(text, language=language), address)
                if (source := text or recognizer.graph.grammar) is None:
                    raise GrammarError("there is no grammar")
                picture, _ = await service.recognizers.compiled(address, _picture, source)
            except (GrammarError, LanguageError) as error:
                raise blaming_its_field(error) from None
            return json_response(picture | {"warnings": warnings})

    async def subtitles(request: web.Request) -> web.Response:
        with uploads.admitted(request) as upload:
            asked = await _json(request, service)
            format: Any = "vtt" if asked.get("format") == "vtt" else "srt"
            made: list[str] = []
            upload.is_long = True
            async for _ in upload.steps(lambda: made.append(render(format, "", _result(asked.get("words"))))):
                pass
            return web.Response(body=made[0].encode(errors="replace"), content_type="text/plain", charset="utf-8")

    return [
        *(web.get(path, file, name=f"{OPEN}-file{number}") for number, path in enumerate(_FILES)),
        web.get("/page/setup", setup),
        web.post("/page/grammar", check),
        web.post("/page/subtitles", subtitles),
        *vosk.routes(service, "/vosk"),
    ]


async def _json(request: web.Request, service: Service) -> dict[str, Any]:
    async with service.patience():
        data = await request.read()
    await connection_of(request).pace(fairness.COST_OF_TEXT_BYTE * len(data))
    return json_object(data)


@cache
def _examples() -> dict[str, str]:
    """The ready grammars, but for those that import others."""
    examples = {}
    for path in sorted(shipped("grammars").glob("*.gram")):
        if "\nimport " not in (text := read_text(path)):
            examples[path.stem] = text
    return examples


def _picture(source: str | Grammar) -> dict[str, Any]:
    grammar = grammar_from_text(source) if isinstance(source, str) else source
    sentences: list[str] = []
    with suppress(InputError):  # A rule that is weighted never to end has no samples, but can still be heard.
        sentences += islice(sample_sentences(grammar, seed=0), _SAMPLES_TRIED)
    samples = [each for each in dict.fromkeys(sentences) if 0 < len(each) <= _LONGEST_SAMPLE]
    return {"diagram": draw_svg(grammar), "samples": samples[:_SAMPLES], "words": len(grammar.words)}


def _result(rows: Any) -> Result:
    """From a list of `[word, start, end]`."""
    try:
        words = [Word(str(word), float(start), float(end), 1.0) for word, start, end in rows]
    except (TypeError, ValueError, OverflowError):
        raise InputError("words must be a list of [word, start, end]") from None
    if not all(word.word.strip() and 0 <= word.start <= word.end < _MAX_SECONDS for word in words):
        raise InputError("a word is empty, or its times make no sense")
    return Result(words, end=math.ceil(max((word.end for word in words), default=0)))
