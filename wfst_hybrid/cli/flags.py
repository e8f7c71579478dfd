"""Turning dataclasses of options into a command's flags, and back."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from typing import Annotated, Any

import typer


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of the dataclasses that it takes, and of those inside them.

    A field is annotated with its `typer.Option`, or has that option's arguments as its metadata.
    """
    declared = inspect.signature(command).parameters.values()
    groups = {each.name: each.annotation for each in declared if is_dataclass(each.annotation)}

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        options = {name: _filled(group, arguments) for name, group in groups.items()}
        command(**options, **arguments)

    shared = [flag for group in groups.values() for flag in _flags(group)]
    own = [each.replace(kind=each.KEYWORD_ONLY) for each in declared if each.name not in groups]
    run.__signature__ = inspect.Signature([*shared, *own])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in (*shared, *own)}
    return run


def given_flags(options: Any) -> list[str]:
    """The flags that the user gave a value other than the default."""
    given = []
    for each in fields(options):
        value = getattr(options, each.name)
        if is_dataclass(value):
            given += given_flags(value)
        elif value not in (each.default, []):
            given.append(f"--{each.name.replace('_', '-')}")
    return given


def _flags(group: Any) -> Iterator[inspect.Parameter]:
    for each in fields(group):
        if is_dataclass(each.type):
            yield from _flags(each.type)
        else:
            kind = Annotated[each.type, typer.Option(**each.metadata)] if each.metadata else each.type
            yield inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=kind)


def _filled(group: Any, arguments: dict[str, Any]) -> Any:
    """The group, with its values taken out of `arguments`."""
    values = {
        each.name: _filled(each.type, arguments) if is_dataclass(each.type) else arguments.pop(each.name)
        for each in fields(group)
    }
    return group(**values)
