"""Write small tables, and read them as a scenario or `v2g inspect` does."""

import json
import re
import shlex

import pytest
import typer
import xlsxwriter
from typer.testing import CliRunner

from v2g_mqtt.cli.inspect import inspect
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.settings import RecordInputs

app = typer.Typer()
app.command()(inspect)


def shown(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def facts(*arguments):
    return json.loads(shown(*arguments, "--json"))


def complaint(*arguments):
    with pytest.raises(InputError) as caught:
        shown(*arguments)
    return str(caught.value)


def pasted(message, *choices):
    """The flags at the end of an error as a shell splits them, with one of each set of choices."""
    picks = iter(choices)
    flags = message.rpartition("; add ")[2]
    return shlex.split(re.sub("<(.*?)>", lambda found: found[1].split("|")[next(picks)], flags))


def write(folder, text, name="data.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def workbook(folder, **sheets):
    options = {"default_date_format": "dd/mm/yyyy hh:mm"}
    with xlsxwriter.Workbook(folder / "book.xlsx", options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                sheet.write_row(index, 0, row)
    return folder / "book.xlsx"


def inputs(kind, path, **options):
    return RecordInputs(**{kind: str(path)}, **{f"{kind}_{k}": v for k, v in options.items()})
