"""Write small tables, and read them as a scenario does."""

import xlsxwriter

from v2g_mqtt.inputs.settings import RecordInputs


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
