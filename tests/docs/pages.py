"""The manual's pages and their code blocks, and the convention by which they are tested.

Each page is followed from top to bottom in a folder of its own, which starts with a copy of
`examples/` and nothing else. So a page must make every other file that it uses.

    sh       One command a line; `\\` continues a line. Each must end with status 0. `cd` and
             `export` carry over. A command that ends in `&` runs in the background.
    console  The same for the lines after `$ `. Every other line must appear in the output, but
             for spacing and lines of `...`. The status must be 2 if one begins with `error:`.
    python   Run as a script. Blocks with no commands between them are one script.
    toml     Checked as part of a scenario or of a service's config. `"..."` stands for any value.

Other blocks, such as equations, are left alone, but may hold no `feederflex` command.

A comment on the line before a block, which readers do not see, changes what is done with it:

    <!-- not run: it needs Docker -->
        For what cannot run in a test: Docker, systemd, another host, `make`, `pip`.
    <!-- run with --days 1: a year takes minutes -->
        Adds these options to each `feederflex` command of the block that has them all.
    <!-- background: each runs in a terminal of its own -->
        As if every command of the block ended in `&`.
    <!-- save as street.toml: the next command reads it -->
        Writes the block to this file, and does not run it.

The reason is required, and a block may have several comments. Run or not, every `feederflex`
command is parsed by the real command line, and the options of those in running text must exist.

After commands in the background, the page goes on once each service is healthy and anything else
has printed a line. At the end of the page they get SIGTERM, and none may have failed. A block that
runs may name no address but the loopback.

    pytest tests/docs -k field-trial            # the static checks of one page
    pytest tests/docs -k field-trial -m slow    # follow it
"""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_MARKER = re.compile(r"(not run|background|run with|save as) ?(.*?): +\S.*", re.DOTALL)


@dataclass(frozen=True)
class Command:
    """`shown` holds the lines of output that the page shows."""

    text: str
    background: bool
    shown: list[str]


@dataclass(frozen=True)
class Block:
    """`markers` maps each marker to what follows it before the reason."""

    place: str
    language: str
    text: str
    markers: dict[str, str]

    @property
    def runs(self):
        return not self.markers.keys() & {"not run", "save as"}

    @property
    def commands(self):
        found = []
        if self.language not in ("sh", "console"):
            return found
        for line in re.sub(r"\\\n\s*", "", self.text).splitlines():
            if self.language == "console" and not line.startswith("$ "):
                found[-1].shown.append(line)
            elif text := re.sub(r"(^|\s)#.*", "", line.removeprefix("$ ")).strip():
                background = text.endswith("&") or "background" in self.markers
                found.append(Command(text.rstrip("& "), background, []))
        return found


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def inline(page, kind):
    """The tokens of one kind within the running text, tables included."""
    return [each for token in tokens(page) for each in token.children or [] if each.type == kind]


def blocks(page):
    found, markers = [], {}
    for token in tokens(page):
        place = f"{page.name}, line {token.map[0] + 1}" if token.map else page.name
        if token.type == "html_block" and token.content.lstrip().startswith("<!--"):
            marker = _MARKER.fullmatch(token.content.strip()[4:-3].strip())
            assert marker, f"{place}: not a marker with a reason; see tests/docs/pages.py"
            markers[marker[1]] = marker[2]
        elif token.type in ("fence", "code_block"):
            found.append(Block(place, token.info.strip(), token.content, markers))
            markers = {}
        else:
            assert not markers, f"{place}: a marker should be followed by a code block"
    return found
