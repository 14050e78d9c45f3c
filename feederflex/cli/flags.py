"""Builds a command's arguments and options from the function of the API that it calls.

A command says only how each is typed and what it means. Whether it is required, and its default,
are the function's, so the command line and Python cannot disagree.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

from typer import Argument, Option

Command = Callable[..., None]


@dataclass(frozen=True)
class Flag:
    """`parse` turns what was typed into what the function takes. `name` is for a flag that is not
    spelt as its keyword. A `bool` has a `--no-` form, unless it is a `switch`. An `optional` one is
    left to the command even where the function requires it.
    """

    kind: Any
    metavar: str | None
    help: str
    parse: Callable[[Any], Any] | None = None
    name: str | None = None
    positional: bool = False
    switch: bool = False
    optional: bool = False


def argument(kind: Any, metavar: str, text: str) -> Flag:
    return Flag(kind, metavar, text, positional=True)


def switch(text: str, name: str | None = None) -> Flag:
    return Flag(bool, None, text, name=name, switch=True)


def flags_of(function: Callable[..., Any], **flags: Flag) -> Callable[[Command], Command]:
    """The command is called with each flag as a keyword, but for those that have no value."""
    own = signature(function).parameters
    parameters = [_parameter(keyword, flag, own) for keyword, flag in flags.items()]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def flagged(**typed: Any) -> None:
            given = {keyword: value for keyword, value in typed.items() if value is not None}
            parsed = {k: parse(value) for k, value in given.items() if (parse := flags[k].parse)}
            command(**given | parsed)

        flagged.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        flagged.__annotations__ = {each.name: each.annotation for each in parameters}
        return flagged

    return decorate


def _parameter(keyword: str, flag: Flag, own: Mapping[str, Parameter]) -> Parameter:
    default: Any = False if flag.switch else None
    if keyword in own and not (flag.parse or flag.optional):
        default = own[keyword].default
    names = [flag.name or f"--{keyword.replace('_', '-')}"] if flag.name or flag.switch else []
    info = (Argument if flag.positional else Option)(*names, metavar=flag.metavar, help=flag.help)
    return Parameter(
        keyword, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[flag.kind, info]
    )
