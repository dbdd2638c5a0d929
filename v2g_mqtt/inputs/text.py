"""The one place that turns a user's file into text.

It reads UTF-8, UTF-16 and UTF-32 with or without a byte-order mark, any line ending, and gzip.
A legacy code page cannot be told from its bytes, so it is never guessed: a byte that is not UTF-8
becomes a lone surrogate, and `require_decoded` refuses it wherever it would change the result.
In records, where such bytes only spell names, `read_any_text` shows them as Windows-1252.
"""

import codecs
import gzip
import io
import re
import stat
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TextIO, cast

from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.formats import refuse_binary_format

MAX_LINE_CHARACTERS = 100_000

_HEAD_BYTES = 4096
_HEAD_CHARACTERS = 100_000
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32 goes first, because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\[\s\S]|[^\\])*?(?:"{3,5}|\\?\Z)|"(?:\\.|[^"\\\n])*+"?'''
    r"""|'''[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*+'?"""
    r"|(?P<comment>#.*)"
)


class LineError(Exception):
    """What is wrong with the line being read. The reader adds the file and the line's number."""


def read_text(path: Path, max_bytes: int) -> str:
    """The whole of a small file, such as TOML. Only `#` comments may be in a legacy code page.

    The limit counts the text as UTF-8, so it is the same however the file was saved.
    """
    with open_text(path) as file:
        text = file.read(max_bytes + 1)
    if len(text.encode(errors="replace")) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes:,} bytes")
    if _UNDECODED.search(text):
        text = _STRING_OR_COMMENT.sub(_mend_comment, text)
        for number, line in enumerate(text.split("\n"), 1):
            require_decoded(line, path, number)
    return text


def read_any_text(path: Path, max_characters: int) -> str:
    """The whole of a file whose numbers and dates read the same in every legacy code page."""
    with open_text(path) as file:
        text = file.read(max_characters + 1)
    if len(text) > max_characters:
        raise InputError(f"{path}: is larger than the limit of {max_characters:,} characters")
    return text.translate(_WINDOWS_1252) if _UNDECODED.search(text) else text


def read_head(path: Path) -> str:
    """Enough of a file to tell its format."""
    with open_text(path) as file:
        return file.read(_HEAD_CHARACTERS)


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """A stream whose lines end in a line feed. Pass the parts that matter to `require_decoded`."""
    try:
        with ExitStack() as stack:
            yield stack.enter_context(_decode(_open_bytes(path, stack), path))
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(f"{path}: the gzip data is damaged or cut short") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: the {error.encoding} text is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line with its number from 1, without the white space around it."""
    with open_text(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
            if len(line.removesuffix("\n")) > MAX_LINE_CHARACTERS:
                raise line_error(
                    path, number, f"is longer than the limit of {MAX_LINE_CHARACTERS:,} characters"
                )
            yield number, line.strip()


def require_decoded(text: str, path: Path, line: int) -> None:
    if found := _UNDECODED.search(text):
        byte = found[0].encode(errors="surrogateescape").hex().upper()
        raise line_error(path, line, f"the byte 0x{byte} is not UTF-8; save the file as UTF-8")


def line_error(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def _open_bytes(path: Path, stack: ExitStack) -> IO[bytes]:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):  # Opening a pipe could wait for ever.
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
        raise InputError(f"{path}: is {kind}, not a file")
    file = stack.enter_context(path.open("rb"))
    if file.peek().startswith(_GZIP_MAGIC):
        return cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
    return file


def _decode(file: IO[bytes], path: Path) -> TextIO:
    head = file.read(_HEAD_BYTES)
    refuse_binary_format(path, head)
    encoding = _detect_encoding(head)
    _refuse_binary(head.decode(encoding, "replace"), path)
    mark = "\ufeff".encode(encoding)
    file.seek(len(mark) if head.startswith(mark) else 0)
    return io.TextIOWrapper(file, encoding, "surrogateescape" if encoding == "utf-8" else "strict")


def _refuse_binary(head: str, path: Path) -> None:
    """Text may be damaged further down, as when a logger loses power and leaves zeros."""
    if found := _CONTROL.search(head):
        before = head[: found.start()]
        if "\n" not in before or "\ufffd" in before.partition("\n")[0]:
            raise InputError(f"{path}: is a binary file, not text")
        cause = f"the control character 0x{ord(found[0]):02X} is not text; is the file damaged?"
        raise line_error(path, before.count("\n") + 1, cause)


def _detect_encoding(head: bytes) -> str:
    for encoding in _WIDE_ENCODINGS:
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    if b"\0" not in head or head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    # Every format read here is mostly ASCII, which only the right encoding brings out.
    return max(("utf-8", *_WIDE_ENCODINGS), key=lambda encoding: _ascii_bytes(head, encoding))


def _ascii_bytes(head: bytes, encoding: str) -> int:
    """How many of the bytes spell ASCII text in this encoding."""
    text = re.sub("[^\t\n\r -~]", "", head.decode(encoding, "replace"))
    return len(text.encode(encoding))


def _mend_comment(token: re.Match[str]) -> str:
    return _UNDECODED.sub("\ufffd", token[0]) if token["comment"] else token[0]
