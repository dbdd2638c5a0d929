import gzip
import os
import tomllib

import pytest

from tests.inputs.traces import refusal
from v2g_mqtt.inputs.text import MAX_LINE_CHARACTERS, numbered_lines, read_text

TEXT = '# 充电 Größe\nname = "café 🚗"\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_way_of_saving_gives_the_same_text(path, encoding, mark, ending, pack):
    path.write_bytes(pack((mark + TEXT.replace("\n", ending)).encode(encoding)))
    assert read_text(path, len(TEXT.encode())) == TEXT


@pytest.mark.parametrize("value", ["1", '"#"', "'\\'", '"\\""', '"""\n"#"\n"""', "'''it's'''"])
def test_a_legacy_code_page_in_comments_changes_nothing(path, value):
    text = f"# l'été\nkey = {value} # 5 € \"net\n"
    path.write_bytes(text.encode("cp1252"))
    assert tomllib.loads(read_text(path, 100)) == tomllib.loads(text)


@pytest.mark.parametrize(
    "text",
    ['#é\na = "é"', '\na = "#é"', "\na = '#é'", '\na = "\\"#é"', 'a = """\n#é"""', "\né = 1"],
)
def test_a_legacy_code_page_elsewhere_is_refused(path, text):
    path.write_bytes(text.encode("cp1252"))
    message = f"{path}, line 2: the byte 0xE9 is not UTF-8; save the file as UTF-8"
    assert refusal(read_text, path, 100) == message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x14\0\0\0\x08\0", "is a binary file, not text"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is a binary file, not text"),
        (bytes(50), "is a binary file, not text"),
        (b"a" * 101, "is larger than the limit of 100 bytes"),
        ("é".encode() * 51, "is larger than the limit of 100 bytes"),
        (gzip.compress(b"a" * 10**6), "is larger than the limit of 100 bytes"),
        (gzip.compress(b"a = 1")[:-6], "the gzip data is damaged or cut short"),
        ("a = 1".encode("utf-16")[:-1], "the utf-16-le text is damaged or cut short"),
    ],
    ids=["zip", "png", "zeros", "long", "wide", "gzip bomb", "cut gzip", "cut UTF-16"],
)
def test_unusable_content_is_refused(path, content, cause):
    path.write_bytes(content)
    assert refusal(read_text, path, 100) == f"{path}: {cause}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_zeros_within_text_are_named_by_their_line(path, encoding):
    path.write_bytes("time,kw\r\n00:00,1\r\n\0\0\0\r\n".encode(encoding))
    cause = "the control character 0x00 is not text; is the file damaged?"
    assert refusal(read_text, path, 100) == f"{path}, line 3: {cause}"


def test_what_is_no_file_is_refused(path):
    assert refusal(read_text, path, 9) == f"{path}: there is no such file"
    assert refusal(read_text, path.parent, 9) == f"{path.parent}: is a folder, not a file"
    os.mkfifo(path)
    assert refusal(read_text, path, 9) == f"{path}: is a pipe or a device, not a file"
    assert refusal(read_text, path / "x", 9) == f"{path / 'x'}: cannot be read: Not a directory"


def test_a_line_has_a_limit(path):
    path.write_text("a" * MAX_LINE_CHARACTERS + "\n" + "b" * (MAX_LINE_CHARACTERS + 1))
    assert refusal(list, numbered_lines(path)).startswith(f"{path}, line 2: is longer than")
