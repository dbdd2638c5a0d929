"""Formats that users bring and that are not read, so that an error can call them by name."""

import re
from pathlib import Path

from v2g_mqtt.errors import InputError

_AS_CSV = "save its table as CSV"
_UNPACK = "unpack it"
_AS_FEEDER = "convert it to a line table, a MATPOWER case or pandapower JSON"

# How a file begins, what it then is, and what to do.
_BINARY = (
    (rb"PAR1\x15", "a Parquet file", _AS_CSV),
    (rb"ARROW1\0", "an Arrow or Feather file", _AS_CSV),
    (rb"\x89HDF|CDF[\x01\x02]", "an HDF5 or NetCDF file", _AS_CSV),
    (rb"SQLite format 3\0", "an SQLite database", _AS_CSV),
    (rb"\x93NUMPY", "a NumPy array", _AS_CSV),
    (rb"\x80[\x02-\x05]", "a Python pickle", "save it as CSV, or with pandapower.to_json"),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB .mat file", "save it as CSV, or a case as .m"),
    (rb"\xd0\xcf\x11\xe0", "an .xls file, or a workbook with a password", _AS_CSV),
    (rb"%PDF-", "a PDF document", "export the data as CSV"),
    (rb"BZh\d1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"(?s).{257}ustar[\0 ]", "a tar archive", _UNPACK),
)
_TEXT = (
    (r"\Aversion https://git-lfs", "a Git LFS pointer", "fetch the data with git lfs pull"),
    (r"\A\s*<(!doctype )?html", "an HTML page", "download the data itself, as CSV"),
    (r"\A\s*<[^\0]*urn:schemas-microsoft-com:office:spreadsheet", "Excel 2003 XML", _AS_CSV),
    (r"\A\s*<[^\0]*naesb\.org/espi", "Green Button XML", "download it as CSV"),
    (r"\A\s*<[^\0]*iec\.ch/TC57/[^\"]{0,20}CIM", "a CIM or CGMES model", _AS_FEEDER),
    (r"\A\s*<[^\0]*<gpx\b", "a GPX track", "convert it to a SUMO or ns-2 trace"),
    (r"\A\s*<(\?xml|!--|\w+ \w+[:=]|\w+>\s*<)", "XML of another kind", _AS_CSV),
    (r"\A100,NEM1[23],", "a NEM12 or NEM13 meter file", "write it with a row for each interval"),
    (r"\ALOCATION,.*\nDESIGN CONDITIONS", "an EPW weather file", "compute the power from it"),
    (r"^ *new +\"?(object=)?(circuit|line|load)\.\S+ +\w+ *=", "an OpenDSS script", _AS_FEEDER),
    (r"^ *(module +powerflow|object +\w+(:\d+)? *\{)", "a GridLAB-D model", _AS_FEEDER),
    (r"\A *0 *,.{0,80}/ *PSS|^ *0 */ *END OF BUS DATA", "a PSS/E RAW file", _AS_FEEDER),
    (r"^\$\$General;", "a PowerFactory DGS file", _AS_FEEDER),
    (r"^ *ppc\[.(baseMVA|bus).\] *=", "a PYPOWER case", _AS_FEEDER),
)


def refuse_binary_format(path: Path, head: bytes) -> None:
    for start, name, fix in _BINARY:
        if re.match(start, head):
            raise unread_format(path, name, fix)


def refuse_text_format(path: Path, head: str) -> None:
    for mark, name, fix in _TEXT:
        if re.search(mark, head, re.IGNORECASE | re.MULTILINE):
            raise unread_format(path, name, fix)


def unread_archive(path: Path, members: list[str]) -> InputError:
    if "xl/workbook.bin" in members:
        return unread_format(path, "an .xlsb workbook", _AS_CSV)
    if "content.xml" in members:
        return unread_format(path, "an OpenDocument file", _AS_CSV)
    return unread_format(path, "a zip archive", _UNPACK)


def unread_format(path: Path, name: str, fix: str) -> InputError:
    return InputError(f"{path}: is {name}, which is not read; {fix}")
