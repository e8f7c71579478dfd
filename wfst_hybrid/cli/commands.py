"""Click's commands, from functions whose parameters are annotated as `Annotated[int, Option(help=...)]`.

Typer does the same, but importing it and its validators takes a quarter of a short run.
"""

import inspect
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import click

Function = TypeVar("Function", bound=Callable[..., None])


class Option:
    """`flags` are by default the parameter's name. `settings` are Click's, with `min` and `max` for a number."""

    def __init__(self, *flags: str, **settings: Any) -> None:
        self.flags = flags
        self.settings = settings


class Argument:
    def __init__(self, help: str = "", metavar: str | None = None) -> None:
        self.help = help
        self.metavar = metavar


class Commands(click.Group):
    """Lists its commands in the order of their definition, each with its whole first paragraph."""

    def add(self, name: str | None = None) -> Callable[[Function], Function]:
        """A decorator that makes a function a command."""

        def decorate(function: Function) -> Function:
            self.add_command(_Command(name or function.__name__.replace("_", "-"), function))
            return function

        return decorate

    def get_help(self, ctx: click.Context) -> str:
        commands = [(name, (each.help or "").split("\n\n")[0]) for name, each in self.commands.items()]
        return _help(self, ctx, Options=_option_rows(self, ctx), Commands=commands)


class _Command(click.Command):
    def __init__(self, name: str, function: Callable[..., None]) -> None:
        self._function = function
        self._lists: dict[str, Any] = {}  # the default of each parameter that may be repeated
        self._arguments: list[tuple[str, str]] = []  # their names and their help
        parameters = [self._parameter(each) for each in inspect.signature(function).parameters.values()]
        super().__init__(name, callback=self._call, params=parameters, help=inspect.getdoc(function))

    def get_help(self, ctx: click.Context) -> str:
        return _help(self, ctx, Arguments=self._arguments, Options=_option_rows(self, ctx))

    def _call(self, **values: Any) -> None:
        self._function(**values | {name: list(values[name]) or default for name, default in self._lists.items()})

    def _parameter(self, declared: inspect.Parameter) -> click.Parameter:
        name, annotation = declared.name, declared.annotation
        kind, mark = get_args(annotation) if get_origin(annotation) is Annotated else (annotation, Argument())
        if get_origin(kind) in (Union, UnionType):
            (kind,) = (each for each in get_args(kind) if each is not NoneType)
        is_required = declared.default is declared.empty
        settings: dict[str, Any] = {"required": True} if is_required else {"default": declared.default}
        if is_list := get_origin(kind) is list:
            (kind,) = get_args(kind)
            self._lists[name] = settings.pop("default", None)
        if isinstance(mark, Argument):
            metavar = mark.metavar or name.upper() + "..." * is_list
            self._arguments.append((metavar, mark.help))
            usage = metavar if is_required else f"[{metavar.strip('[]')}]"
            return click.Argument([name], type=_type(kind), metavar=usage, nargs=-1 if is_list else 1, **settings)
        flag = name.replace("_", "-")
        flags = mark.flags or [f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}"]
        settings |= {"show_default": True} | mark.settings
        if kind is bool:
            return click.Option([*flags, name], is_flag=True, **settings)
        checked = _type(kind, settings.pop("min", None), settings.pop("max", None))
        settings.setdefault("metavar", {int: "N", float: "NUMBER"}.get(kind))
        return click.Option([*flags, name], type=checked, multiple=is_list, **settings)


def _option_rows(command: click.Command, ctx: click.Context) -> list[tuple[str, str]]:
    rows = []
    for option in command.get_params(ctx):
        if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
            value = [] if option.is_flag else [option.make_metavar(ctx)]
            rows.append(("  ".join([*option.opts, *option.secondary_opts, *value]), record[1]))
    return rows


def _help(command: click.Command, ctx: click.Context, **tables: list[tuple[str, str]]) -> str:
    """Click's own layout leaves little room beside a long flag."""
    from rich.console import Console
    from rich.panel import Panel
    from rich.table import Column, Table

    console = Console(markup=False, highlight=False, emoji=False)
    with console.capture() as captured:
        console.print(f"{command.get_usage(ctx)}\n\n{command.help or ''}\n")
        for title, rows in tables.items():
            names = Column(style="bold cyan", max_width=console.width // 3, overflow="fold")
            table = Table.grid(names, Column(overflow="fold"), padding=(0, 2))
            for name, text in rows:
                table.add_row(name, " ".join(text.split()))
            if rows:
                console.print(Panel(table, title=title, title_align="left", border_style="dim"))
    return captured.get().rstrip()


def _type(kind: Any, least: Any = None, most: Any = None) -> Any:
    if get_origin(kind) is Literal:
        return click.Choice(get_args(kind))
    if issubclass(kind, Enum):
        return _Members(kind)
    if kind is Path:
        return click.Path(path_type=Path, readable=False)  # A reader says better what is wrong with a file.
    if (least, most) == (None, None):
        return kind
    return (click.IntRange if kind is int else click.FloatRange)(least, most)


class _Members(click.Choice):
    """An enumeration's members by their values. Click would take their names."""

    def normalize_choice(self, choice: Any, ctx: click.Context | None) -> str:
        return choice.value if isinstance(choice, Enum) else choice
