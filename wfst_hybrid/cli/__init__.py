"""The `wfst-hybrid` command: arguments and printing, nothing else."""

import atexit
import gc
import glob
import importlib
import io
import logging
import os
import sys

import click

from wfst_hybrid._base.errors import WfstHybridError
from wfst_hybrid._base.protection import protecting_inputs
from wfst_hybrid._base.resources import VERSION
from wfst_hybrid.cli.commands import Commands

# Each command's module has its `Commands` as `app`. Only the one that is asked for is imported, to keep start-up short.
_COMMANDS = (
    "transcribe",
    "compile",
    "train",
    "tune",
    "align",
    "score",
    "scores",
    "export",
    "decode",
    "experiment",
    "listen",
    "serve",
)
_GROUPS = ("grammar", "lm", "lexicon", "diphones", "models")
_INTERRUPTED = 130  # a shell's status for Ctrl-C


def _build_app(wanted: str | None) -> Commands:
    app = Commands(help="Recognise speech with grammars and n-gram models, and train the models that do it.")
    click.version_option(VERSION, message="wfst-hybrid %(version)s")(app)
    names = _COMMANDS + _GROUPS
    for name in [wanted] if wanted in names else names:
        commands = importlib.import_module(f"{__name__}.{name}").app
        app.add_command(commands if name in _GROUPS else commands.commands[name], name)
    return app


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return prefix + record.getMessage()


def _use_utf8() -> list[str]:
    """Print UTF-8 whatever the locale, as every file that we write is. Return the arguments, read in the same way."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")
    if sys.getfilesystemencoding() != "ascii":
        return sys.argv[1:]
    # A path keeps its escaped bytes, which are how an ASCII locale opens it.
    return [
        each if os.path.lexists(each) else os.fsencode(each).decode(errors="surrogateescape") for each in sys.argv[1:]
    ]


def _with_wildcards_expanded(arguments: list[str]) -> list[str]:
    """The shells of Windows leave `*.wav` to the program. Brackets are ordinary characters there."""
    expanded = []
    for each in arguments:
        is_pattern = "*" in each or "?" in each
        matches = glob.glob(each.replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        expanded += sorted(matches) or [each]
    return expanded


def _run(arguments: list[str]) -> None:
    try:
        with protecting_inputs(arguments):
            app = _build_app(arguments[0] if arguments else None)
            with app.make_context("wfst-hybrid", list(arguments)) as context:
                app.invoke(context)
    except click.exceptions.Exit as stop:
        sys.exit(stop.exit_code)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    finally:
        sys.stdout.flush()  # now, while a failure can still be reported


def _discard_output() -> None:
    """Otherwise Python tries again at exit to print what is left, and reports the failure itself."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Exit status: 0 done, 1 a negative answer or some inputs failed, 2 bad usage or bad input."""
    owns_process = arguments is None
    if arguments is None:
        arguments = _use_utf8()
        if os.name == "nt":
            arguments = _with_wildcards_expanded(arguments)
        # Imports make very many objects that never die. Looking for cycles among them, on the way in and again at
        # exit, is much of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("wfst_hybrid")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        _run(arguments)
        sys.exit(0)
    except KeyboardInterrupt:
        if owns_process:
            os._exit(_INTERRUPTED)  # An ordinary exit waits for the threads that are still recognising.
        sys.exit(_INTERRUPTED)
    except WfstHybridError as error:
        logger.error("%s", error)
        sys.exit(2)
    except BrokenPipeError:
        _discard_output()
        sys.exit(1)
    except OSError as error:  # Our own files name themselves, so this is nearly always a full standard output.
        logger.error("%s", error if error.filename else f"cannot finish: {error.strerror or error}")
        if owns_process:
            _discard_output()
        sys.exit(2)
    finally:
        logger.removeHandler(handler)
