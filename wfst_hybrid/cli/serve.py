import contextlib
import json
import signal
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from wfst_hybrid._base.errors import InputError, require
from wfst_hybrid.cli.options import RecognizerOptions, with_options

if TYPE_CHECKING:
    from wfst_hybrid.acoustic import Scorer
    from wfst_hybrid.grammar import Grammar
    from wfst_hybrid.recognizer.recognizer import Recognizer
    from wfst_hybrid.server.home_assistant import HomeAssistant
    from wfst_hybrid.server.reloading import Reloader

app = typer.Typer()

_Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")]


@app.command()
@with_options
def serve(
    options: RecognizerOptions,
    protocol: Annotated[Literal["both", "wyoming", "vosk"], typer.Option(help="What to speak.")] = "both",
    host: Annotated[str, typer.Option(help="0.0.0.0 lets in other machines, with no password.")] = "127.0.0.1",
    wyoming_port: _Port = 10300,
    vosk_port: _Port = 2700,
    rate: Annotated[int, typer.Option(help="The sample rate of Vosk clients that name none.")] = 8000,
    endpoint: Annotated[
        float, typer.Option(min=0.03, max=60, help="Seconds of silence that end a Vosk client's utterance.")
    ] = 0.5,
    max_connections: Annotated[int, typer.Option(min=1, help="Further clients are turned away.")] = 200,
    max_message_bytes: Annotated[int, typer.Option(min=1024, help="A larger message ends its connection.")] = 1 << 20,
    idle_seconds: Annotated[float, typer.Option(help="A client that is quiet for so long is dropped.")] = 60,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", min=1, max=1024, help="Cores to use.", show_default="all")
    ] = None,
    home_assistant: Annotated[
        str | None, typer.Option(metavar="URL", help="Take the names of entities, areas and floors from this home.")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(help="Holds Home Assistant's access token.", show_default="$HOME_ASSISTANT_TOKEN")
    ] = None,
    reload: Annotated[bool, typer.Option(help="Follow changes to the files of --grammar and --slot.")] = True,
    log_utterances: Annotated[bool, typer.Option(help="Log a line for each utterance, with its words.")] = True,
) -> None:
    """Serve Home Assistant (Wyoming) and Vosk's WebSocket clients. It prints each address once it is listening."""
    import asyncio

    from wfst_hybrid._base.parallel import available_cores
    from wfst_hybrid.acoustic.description import open_model
    from wfst_hybrid.server import ServerSettings, serving

    settings = ServerSettings(
        host=host,
        wyoming_port=None if protocol == "vosk" else wyoming_port,
        vosk_port=None if protocol == "wyoming" else vosk_port,
        vosk_rate=rate,
        endpoint=endpoint,
        jobs=jobs or available_cores(),
        max_connections=max_connections,
        max_message_bytes=max_message_bytes,
        idle_seconds=idle_seconds,
        log_utterances=log_utterances,
    )
    home = _home(home_assistant, token_file, options)
    if home:
        asyncio.run(home.check())
    model = open_model(options.model)
    settings = replace(settings, language=options.language or model.language or settings.language)
    if settings.language == "und" and (home or protocol != "vosk"):
        raise InputError("the model has no language to tell Home Assistant; give --language")
    recognizer, reloader = _recognizer(options, model.scorer, settings.language, home is not None)

    def for_phrases(grammar: "Grammar", **more: Any) -> "Recognizer":
        unset = dict.fromkeys(
            ("lm", "graph", "model", "rules", "slots", "rescore", "rerank", "add_words", "on_the_fly")
        )
        threshold = options.threshold or 0
        keywords = unset | {"grammar": grammar, "scorer": recognizer.scorer, "threshold": threshold, "boost": ()}
        return replace(options, slot=None).recognizer(**keywords | more)

    async def run() -> None:
        stopped = asyncio.Event()
        with contextlib.suppress(NotImplementedError):  # on Windows, where Ctrl-C still works
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, stopped.set)
        async with serving(recognizer, settings, for_phrases) as addresses, asyncio.TaskGroup() as group:
            following = []
            if reloader and reload:
                following.append(group.create_task(reloader.follow_files()))
            if reloader and home:
                following.append(group.create_task(home.follow(reloader.set_names)))
            for name, address in addresses.items():
                print(name, address, flush=True)
            await stopped.wait()
            for task in following:
                task.cancel()

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(run())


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


def _recognizer(
    options: RecognizerOptions, scorer: "Scorer", language: str, is_for_home: bool
) -> "tuple[Recognizer, Reloader | None]":
    """With what reloads its grammar, if it has one."""
    from wfst_hybrid.grammar import find_grammar, grammar_from_text
    from wfst_hybrid.server.reloading import Ingredients, Reloader

    started = time.time()
    slots = options.slots()
    slot_files = {rule: Path(file) for rule, _, file in (each.partition("=") for each in options.slot or ())}
    source: Grammar | str | None = options.grammar
    if is_for_home and source is None:
        source = grammar_from_text(f"language: {json.dumps(language)}\nbuiltin_intents: true\n")
    recognizer = replace(options, slot=None).recognizer(grammar=source, model=scorer, slots=slots)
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
