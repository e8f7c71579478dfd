import contextlib
import enum
import gc
import json
import os
import signal
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid._base.files import read_text
from wfst_hybrid.cli.commands import Commands, Option
from wfst_hybrid.cli.options import AllJobs, RecognizerOptions, with_options

if TYPE_CHECKING:
    from wfst_hybrid import Recognizer
    from wfst_hybrid.grammar import Grammar
    from wfst_hybrid.server import ServerSettings
    from wfst_hybrid.server.home_assistant import HomeAssistant
    from wfst_hybrid.server.reloading import Reloader

app = Commands()

KEY_VARIABLE = "WFST_HYBRID_API_KEY"
_HTTP_PORT = 8000
_OBJECTS_BETWEEN_COLLECTIONS = 700  # as Python has it
_Port = Annotated[int, Option(min=0, max=65535, help="0 takes any free port.")]


class _Protocol(enum.StrEnum):
    HTTP = "http"
    WYOMING = "wyoming"
    VOSK = "vosk"
    BOTH = "both"
    ALL = "all"


@dataclass(frozen=True)
class _Limits:
    max_connections: Annotated[int, Option(min=1, help="Further clients are turned away.")] = 200
    max_message_bytes: Annotated[int, Option(min=1024, help="A larger message ends its connection.")] = 1 << 20
    idle_seconds: Annotated[float, Option(help="A client that is quiet for so long is dropped.")] = 60
    max_uploads: Annotated[int, Option(min=1, help="Long uploads that may be waiting or under way.")] = 16
    max_upload_bytes: Annotated[int, Option(min=1024, help="A larger upload is refused.")] = 256 << 20
    max_upload_seconds: Annotated[float, Option(help="A longer recording is refused.")] = 4 * 3600


@app.add()
@with_options
def serve(
    options: RecognizerOptions,
    limits: _Limits,
    protocol: Annotated[
        list[_Protocol] | None,
        Option(help="What to speak. May be repeated; both is wyoming and vosk.", show_default="both"),
    ] = None,
    host: Annotated[str, Option(help="0.0.0.0 lets in other machines.")] = "127.0.0.1",
    http_port: Annotated[
        int | None, Option(min=0, max=65535, help="Giving it switches HTTP on.", show_default=str(_HTTP_PORT))
    ] = None,
    wyoming_port: _Port = 10300,
    vosk_port: _Port = 2700,
    allow_host: Annotated[
        list[str] | None, Option(metavar="NAME", help="Answer under this host name too. May be repeated.")
    ] = None,
    allow_origin: Annotated[
        list[str] | None, Option(metavar="URL", help="Let this site's pages use the server. May be repeated.")
    ] = None,
    api_key_file: Annotated[
        Path | None, Option(help="Holds a key that HTTP clients must give.", show_default=f"${KEY_VARIABLE}")
    ] = None,
    rate: Annotated[int, Option(help="The sample rate of Vosk clients that name none.")] = 8000,
    endpoint: Annotated[
        float, Option(min=0.03, max=60, help="Seconds of silence that end a Vosk client's utterance.")
    ] = 0.5,
    jobs: AllJobs = None,
    home_assistant: Annotated[
        str | None, Option(metavar="URL", help="Take the names of entities, areas and floors from this home.")
    ] = None,
    token_file: Annotated[
        Path | None, Option(help="Holds Home Assistant's access token.", show_default="$HOME_ASSISTANT_TOKEN")
    ] = None,
    reload: Annotated[bool, Option(help="Follow changes to the files of --grammar and --slot.")] = True,
    log_utterances: Annotated[bool, Option(help="Log a line for each utterance, with its words.")] = False,
) -> None:
    """Serve OpenAI's HTTP clients and a page, Home Assistant (Wyoming), or Vosk's clients. It prints each address."""
    import asyncio

    from wfst_hybrid._base.parallel import available_cores
    from wfst_hybrid.server import ServerSettings

    spoken = set(protocol or [_Protocol.BOTH])
    if http_port is None and spoken & {"http", "all"}:
        http_port = _HTTP_PORT
    settings = ServerSettings(
        host=host,
        wyoming_port=wyoming_port if spoken & {"wyoming", "both", "all"} else None,
        vosk_port=vosk_port if spoken & {"vosk", "both", "all"} else None,
        http_port=http_port,
        vosk_rate=rate,
        endpoint=endpoint,
        phrase_threshold=options.threshold or 0,
        jobs=jobs or available_cores(),
        allowed_hosts=allow_host or (),
        allowed_origins=allow_origin or (),
        api_key=_api_key(api_key_file, http_port is not None),
        log_utterances=log_utterances,
        **vars(limits),
    )
    home = _home(home_assistant, token_file, options)
    if home:
        asyncio.run(home.check())
    recognizer, reloader = _recognizer(options, home is not None)
    if recognizer.language == "und" and settings.wyoming_port is not None:
        raise InputError("the model has no language to tell Home Assistant; give --language")
    settings = replace(settings, model_name=_model_name(options, recognizer))
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_serve(recognizer, settings, reloader, reload, home))
    gc.collect()  # or the resampler's library would report the last streams as leaks


async def _serve(
    recognizer: "Recognizer",
    settings: "ServerSettings",
    reloader: "Reloader | None",
    follows_files: bool,
    home: "HomeAssistant | None",
) -> None:
    import asyncio

    from wfst_hybrid.server import serving

    stopped = asyncio.Event()
    with contextlib.suppress(NotImplementedError):  # on Windows, where Ctrl-C still works
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stopped.set)
    async with contextlib.AsyncExitStack() as stack:
        addresses = await stack.enter_async_context(serving(recognizer, settings))
        if reloader:
            stack.push_async_callback(reloader.close)
            group = await stack.enter_async_context(asyncio.TaskGroup())
            if follows_files:
                stack.callback(group.create_task(reloader.follow_files()).cancel)
            if home:
                stack.callback(group.create_task(home.follow(reloader.set_names)).cancel)
        # The command line all but switches the collector off, for short runs. Here it runs, but not over the model.
        gc.collect()
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        for name, address in addresses.items():
            print(name, address, flush=True)
        await stopped.wait()


def _api_key(file: Path | None, has_http: bool) -> str | None:
    """A variable that is set but empty is refused, as a script that failed to fill it must not leave the door open."""
    if file:
        return read_text(file).strip()
    return os.environ.get(KEY_VARIABLE) if has_http else None


def _model_name(options: RecognizerOptions, recognizer: "Recognizer") -> str:
    from wfst_hybrid.acoustic.named import ENGLISH_SMALL, MULTILINGUAL_LARGE

    if options.model:
        return Path(options.model).name or "wfst-hybrid"
    return (MULTILINGUAL_LARGE if recognizer.decoder.model.languages[1:] else ENGLISH_SMALL).name


def _home(url: str | None, token_file: Path | None, options: RecognizerOptions) -> "HomeAssistant | None":
    if url is None:
        if token_file:
            raise InputError("--token-file needs --home-assistant")
        return None
    if options.lm or options.graph:
        raise InputError("--home-assistant takes its own templates, or yours as --grammar, but not --lm or --graph")
    require("websockets.asyncio.client", "--home-assistant", "'websockets>=15'")
    from wfst_hybrid.server.home_assistant import HomeAssistant

    return HomeAssistant(url, token_file)


def _recognizer(options: RecognizerOptions, is_for_home: bool) -> "tuple[Recognizer, Reloader | None]":
    """With what reloads its grammar, if it has one."""
    from wfst_hybrid.grammar import find_grammar
    from wfst_hybrid.server.reloading import Ingredients, Reloader

    started = time.time()
    slots = options.slots()
    slot_files = {rule: Path(file) for rule, _, file in (each.partition("=") for each in options.slot or ())}
    source = _built_in_intents(options) if is_for_home and options.grammar is None else options.grammar
    recognizer = replace(options, slot=None).recognizer(grammar=source, slots=slots)
    if (grammar := recognizer.graph.grammar) is None:
        return recognizer, None
    if is_for_home and not grammar.changing_rules:
        raise InputError(
            "--home-assistant needs sentence templates that use {name}, {area} or {floor}", options.grammar
        )
    grammar_file = find_grammar(options.grammar) if options.grammar else None
    return recognizer, Reloader(
        recognizer, Ingredients(grammar, options.rule or None, slots, {}, started), grammar_file, slot_files
    )


def _built_in_intents(options: RecognizerOptions) -> "Grammar":
    from wfst_hybrid.acoustic import load_scorer
    from wfst_hybrid.grammar import grammar_from_text

    language = options.language or getattr(load_scorer(options.model), "language", None) or "en"
    if language == "und":
        raise InputError("the model has no language to tell Home Assistant; give --language")
    return grammar_from_text(f"language: {json.dumps(language)}\nbuiltin_intents: true\n")
