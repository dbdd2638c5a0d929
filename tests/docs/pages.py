"""A docs page's code blocks. One that starts with `# NAME.py`, `.toml` or `.csv` is that file."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


def write_files(page, folder):
    for block in blocks(page, "(?:python|toml|csv)"):
        if named := re.match(r"# (\w+\.(?:py|toml|csv))\n", block):
            (folder / named[1]).write_text(block, encoding="utf-8")
