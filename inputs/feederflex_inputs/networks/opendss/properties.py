"""Rewrites an object's properties: with whole names, and the numbers of its files written in."""

from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import suppress

from feederflex_inputs.networks.opendss.files import Files
from feederflex_inputs.networks.opendss.syntax import ScriptError, Word, resolve, split
from feederflex_physics.arrays import Floats

_LARGEST = {"npts": 1e7} | dict.fromkeys(("phases", "nphases", "nconds", "windings"), 50)
_LIBRARIES = ("usermodel", "shaftmodel", "dynadll")
_FILES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
_WITHOUT_EFFECT = ("debugtrace", "memorymapping", "userdata", "shaftdata", "dynadata", *_FILES)


class Properties:
    """A town's load shapes may be large or absent, and a feeder needs only its own.

    So only the files of the `wanted` shapes must be read. While those are not known, any is read
    that is sound and small. The other shapes get a placeholder, and are `unread`. `copied` are
    those that another is `like`.
    """

    def __init__(
        self, vocabulary: Mapping[str, Sequence[str]], files: Files, wanted: Set[str] | None
    ) -> None:
        self._vocabulary, self._files, self._wanted = vocabulary, files, wanted
        self._given: dict[str, dict[str, str]] = {}
        self.unread: set[str] = set()
        self.copied: set[str] = set()

    def clear(self) -> None:
        self._given.clear()
        self.unread.clear()

    def of(self, target: str, words: list[Word], at_once: bool) -> list[Word]:
        kind, _, name = target.lower().partition(".")
        rewritten = self._rewritten(target, kind, words)
        if kind != "loadshape" or self._files.folder is None:
            return list(rewritten)
        named = [(resolve(key, self._vocabulary[kind]), value) for key, value in words]
        self.copied.update(value.lower() for key, value in named if key == "like")
        if name in self.unread:
            return []
        has_file = any(key in _FILES or "=" in value for key, value in named)
        if at_once or not has_file or name in (self._wanted or ()):
            return list(rewritten)
        if self._wanted is None:
            with suppress(ValueError, OSError, OverflowError), self._files.sparing():
                return list(rewritten)
        self.unread.add(name)
        return [("npts", "1"), ("interval", "1"), ("mult", "1")]

    def _rewritten(self, target: str, kind: str, words: list[Word]) -> Iterator[Word]:
        names, position = self._vocabulary[kind], -1
        given = self._given.setdefault(target.lower(), {})
        for name, value in words:
            key = resolve(name, names) if name else "".join(names[position + 1 : position + 2])
            if not key:
                raise ScriptError(f"{target} has no property {name or value!r:.40}")
            position = names.index(key)
            given["interval" if key.endswith("interval") else key] = value
            if key in _LIBRARIES:
                raise ScriptError(f"{target}: {key} would load a program, and is refused")
            if key in _LARGEST and not 0 <= float(value) <= _LARGEST[key]:
                raise ScriptError(f"{target}: {key} is at most {_LARGEST[key]:,.0f}")
            if kind == "loadshape" and key in _FILES:
                yield from self._shape_file(key, value, given)
            elif "=" in value and key not in _WITHOUT_EFFECT:
                yield from _inline({key: self._files.array(split(value))}, given, kind)
            elif _has_effect(kind, key, value):
                yield key, value

    def _shape_file(self, key: str, name: str, given: dict[str, str]) -> Iterator[Word]:
        timed = is_among(given.get("interval", "1"), (0,))
        keys = ["hour"] * timed + ["mult"] + ["qmult"] * (key == "pqcsvfile")
        table = self._files.numbers(key, name, range(len(keys)))
        return _inline(dict(zip(keys, table.T, strict=True)), given, "loadshape")


def is_among(value: str, numbers: Sequence[float]) -> bool:
    try:
        return float(value) in numbers
    except ValueError:  # an expression
        return False


def _has_effect(kind: str, key: str, value: str) -> bool:
    if key == "action" and kind.endswith("shape"):
        return kind == "loadshape" and value.lower().startswith("n")  # the others save a file
    return key not in _WITHOUT_EFFECT


def _inline(arrays: Mapping[str, Floats], given: dict[str, str], kind: str) -> Iterator[Word]:
    """A file that is shorter than `npts` shortens the shape, as in OpenDSS."""
    for key, values in arrays.items():
        if not len(values):
            raise ScriptError(f"the file for {key} holds no numbers")
        if kind.endswith("shape"):
            values = values[: int(float(given.get("npts", 0))) or None]
            given["npts"] = str(len(values))
            yield "npts", given["npts"]
        yield key, " ".join(map(repr, values.tolist()))
