"""Runs one version's commands and functions on request, so that its imports are paid for once.

A request and its reply are each a line of JSON. It uses only what is public, but for `schema`,
which only the release is asked.
"""

import contextlib
import importlib
import inspect
import io
import json
import os
import runpy
import signal
import sys
import traceback
import typing
from importlib.metadata import version


def command(*words):
    """`python -m feederflex`: its exit status and standard output."""
    sys.argv, status = ["feederflex", *words], 0
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            runpy.run_module("feederflex", run_name="__main__")
        except SystemExit as stop:
            status = stop.code or 0
    return status, output.getvalue()


def call(name, arguments, keywords):
    return getattr(importlib.import_module("feederflex"), name)(*arguments, **keywords)


def refusal(name, arguments, keywords):
    """The message of the `InputError` that a call raises, if it does."""
    try:
        call(name, arguments, keywords)
    except importlib.import_module("feederflex").InputError as error:
        return str(error)
    return None


def origin():
    return importlib.import_module("feederflex").__file__, version("feederflex")


def exports(module_name):
    """Each public name, with a function's parameters or a class's built-in bases."""
    module, found = importlib.import_module(module_name), {}
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.isclass(member):
            bases = [each.__name__ for each in member.__mro__ if each.__module__ == "builtins"]
            found[name] = {"bases": bases}
        else:
            parameters = inspect.signature(member).parameters.values()
            found[name] = {"parameters": [_described(each) for each in parameters]}
    return found


def _described(parameter):
    default = None if parameter.default is parameter.empty else repr(parameter.default)
    return {"name": parameter.name, "kind": parameter.kind.name, "default": default}


def schema():
    """Every key of the release's scenarios, as a path and the words that it may be set to."""
    from feederflex_sims.modes import MODES, load_class

    from feederflex_sims.island.schema import IslandScenario
    from feederflex_sims.scenario.schema import Scenario

    feeder = list(_keys(Scenario, []))
    for name, mode in MODES.items():
        if mode.options:
            feeder += _keys(load_class(mode.options), ["options", name])
    return {"feeder": feeder, "island": list(_keys(IslandScenario, []))}


def _keys(table, path):
    for name, field in table.model_fields.items():
        parts = list(_parts(field.annotation, [*path, name]))
        tables = [(kind, at) for kind, at in parts if hasattr(kind, "model_fields")]
        for kind, at in tables:
            yield from _keys(kind, at)
        if not tables:
            yield [*path, name], [(at, word) for word, at in parts if isinstance(word, str)]


def _parts(kind, path):
    """The types and words within an annotation. In a path, 0 enters a list and `*` is any name."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin is list:
        yield from _parts(inner[0], [*path, 0])
    elif origin is dict:
        yield from _parts(inner[1], [*path, "*"])
    elif origin:
        for each in inner[:1] if origin is typing.Annotated else inner:
            yield from _parts(each, path)
    else:
        yield kind, path


def serve():
    replies = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        try:
            reply = {"result": globals()[name](*arguments)}
        except (Exception, KeyboardInterrupt):  # noqa: BLE001 - the test reports it
            reply = {"error": traceback.format_exc()}
        # SIGTERM is for a service, and may come just after it has ended.
        signal.signal(signal.SIGTERM, lambda *_: None)
        print(json.dumps(reply, default=str), file=replies, flush=True)


if __name__ == "__main__":
    serve()
