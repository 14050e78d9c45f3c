"""The words of an OpenDSS script: splitting a line into them, and writing them out again."""

import re
from collections.abc import Iterator, Sequence

# A property's name, which is empty if it goes by position, and its value.
Word = tuple[str, str]

_QUOTES = (("[", "]"), ('"', '"'), ("(", ")"), ("{", "}"), ("'", "'"))
_TOKEN = re.compile(
    r"""[\s,]*+(?:(?P<comment>!|//)|"([^"]*)"?|'([^']*)'?|\(([^)]*)\)?|\[([^\]]*)\]?|\{([^}]*)\}?"""
    r"""|((?:[^\s,=!/]|/(?!/))++)|(?==))\s*+(?P<equals>=)?"""
)
_BARE = re.compile(r"[\w.+\-]+", re.ASCII)


class ScriptError(ValueError):
    """A fault in one line. Whoever reads the script adds the place."""


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not empty or in a block comment, with its number."""
    in_block = False
    for number, line in enumerate(re.split("\r\n|\r|\n", text), 1):
        line = line.replace("\0", " ").strip(" \t\x1a")
        if in_block or line.startswith("/*"):
            in_block = "*/" not in line
        elif line:
            yield number, line


def split(line: str) -> list[Word]:
    words, name, position = [], "", 0
    line = f"~ {line[1:]}" if line.startswith("~") else line
    while (token := _TOKEN.match(line, position)) and not token["comment"]:
        position = token.end()
        text = next((group for group in token.groups()[1:-1] if group is not None), "")
        if token["equals"]:
            name = text
        else:
            words.append((name, text.strip()))
            name = ""
    return words


def quoted(value: str) -> str:
    """The value as one word, so that OpenDSS cannot find a second property in it."""
    if _BARE.fullmatch(value):
        return value
    # Within a value, an equals sign is how OpenDSS is told to open a file.
    if not re.search(r"[=\x00-\x08\x0a-\x1f]", value):
        for opening, closing in _QUOTES:
            if closing not in value:
                return f"{opening}{value}{closing}"
    raise ScriptError(f"{value!r:.60} is not a value")


def resolve(word: str, names: Sequence[str]) -> str | None:
    """As in OpenDSS, a name may be cut short, and then means the first that starts so."""
    word = word.lower()
    return word if word in names else next((n for n in names if word and n.startswith(word)), None)
