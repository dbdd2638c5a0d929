"""The one reader of XML. It streams, limits the nesting, and expands no entities."""

import re
from collections.abc import Iterator
from math import inf
from pathlib import Path
from xml.parsers import expat

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.text import LineError, line_error, open_text, read_head

MAX_DEPTH = 16
MAX_CHARACTERS_BETWEEN_TAGS = 1_000_000

_CHUNK_CHARACTERS = 1 << 16
_ROOT = re.compile(r"(?>\s+|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s+)?(?:\w+:)?([\w.-]+)", re.DOTALL)


def root_name(path: Path) -> str:
    """Empty if the file is not XML."""
    found = _ROOT.match(read_head(path))
    return found[1] if found else ""


class XmlReader:
    """A subclass handles the elements, and raises `LineError` for what is wrong with one."""

    max_characters = inf

    def __init__(self, path: Path) -> None:
        self.path = path
        self.parents: list[str] = []  # Of the element being handled, from the root down.
        self._characters_since_tag = 0
        # The text is decoded already, so the encoding that it declares no longer holds.
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler = self._on_start
        self.parser.EndElementHandler = self._on_end
        self.parser.StartDoctypeDeclHandler = self._on_doctype

    def opened(self, name: str, attributes: dict[str, str]) -> None:
        pass

    def closed(self, name: str) -> None:
        pass

    def explain(self, error: expat.ExpatError, chunk: str) -> str:
        if chunk:
            return f"this is not valid XML: {expat.ErrorString(error.code)}"
        if self.parents:
            return f"the file is cut short: it ends before </{self.parents[-1][:40]}>"
        return "the file is empty or cut short: it ends before its first element"

    def chunks(self) -> Iterator[None]:
        """Parse the file, and pause after each piece so that the caller can take what it gave."""
        characters = 0
        with open_text(self.path) as file:
            while chunk := file.read(_CHUNK_CHARACTERS):
                if (characters := characters + len(chunk)) > self.max_characters:
                    limit = f"the limit of {self.max_characters:,} characters"
                    raise InputError(f"{self.path}: is larger than {limit}")
                self._parse(chunk)
                yield
        self._parse("")
        yield

    def _parse(self, chunk: str) -> None:
        """An empty chunk ends the document."""
        try:
            if self._characters_since_tag > MAX_CHARACTERS_BETWEEN_TAGS:
                raise LineError(f"over {MAX_CHARACTERS_BETWEEN_TAGS:,} characters without a tag")
            self._characters_since_tag += len(chunk)
            # Escaping keeps names in a legacy code page apart, which is all that they are for.
            self.parser.Parse(chunk.encode(errors="backslashreplace"), not chunk)
        except LineError as error:
            raise line_error(self.path, self.parser.CurrentLineNumber, str(error)) from None
        except expat.ExpatError as error:
            raise line_error(self.path, error.lineno, self.explain(error, chunk)) from None

    def _on_doctype(self, *_: object) -> None:
        raise LineError("a DOCTYPE is refused, since its entities can expand without limit")

    def _on_start(self, name: str, attributes: dict[str, str]) -> None:
        self._characters_since_tag = 0
        if len(self.parents) == MAX_DEPTH:
            raise LineError(f"elements nest deeper than the limit of {MAX_DEPTH}")
        self.opened(name, attributes)
        self.parents.append(name)

    def _on_end(self, _name: str) -> None:
        self.closed(self.parents.pop())
