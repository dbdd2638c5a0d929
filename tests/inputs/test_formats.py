import bz2
import lzma
import pickle
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import polars as pl
import pytest
from scipy.io import savemat

from tests.inputs.files import complaint, write


def database(path):
    with closing(sqlite3.connect(path)) as store:
        store.execute("CREATE TABLE a (b)")


def archive(path, member):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr(member, "")


WRITERS = {
    "Parquet": pl.DataFrame({"a": [1]}).write_parquet,
    "Feather": pl.DataFrame({"a": [1]}).write_ipc,
    "SQLite": database,
    "NumPy": lambda path: np.save(path, [1]),
    "MATLAB .mat": lambda path: savemat(path, {"a": 1}, appendmat=False),
    "pickle": lambda path: path.write_bytes(pickle.dumps([1])),
    "bzip2": lambda path: path.write_bytes(bz2.compress(b"a")),
    "xz": lambda path: path.write_bytes(lzma.compress(b"a")),
    "zip archive": lambda path: archive(path, "a.csv"),
    "OpenDocument": lambda path: archive(path, "content.xml"),
}
TEXTS = {
    "HTML": "<!DOCTYPE html>\n<html><body>Sign in</body></html>",
    "Green Button": '<?xml version="1.0"?>\n<feed xmlns:espi="http://naesb.org/espi"/>',
    "XML of another kind": '<?xml version="1.0"?>\n<prices/>',
    "OpenDSS": "Clear\nNew Circuit.town basekv=11\nNew Line.a bus1=1 bus2=2",
    "Git LFS": "version https://git-lfs.github.com/spec/v1\nsize 7",
    "JSON Lines": '{"a": 1}\n{"a": 2}',
    "NEM12": "100,NEM12,202307180000,A,B\n200,1,E1",
}


@pytest.mark.parametrize("name", [*WRITERS, *TEXTS])
def test_a_format_that_is_not_read_is_called_by_its_name(tmp_path, name):
    path = write(tmp_path, TEXTS.get(name, ""), "data.npy")
    WRITERS.get(name, str)(path)
    for flags in ([], ["--kind", "load"]):
        assert name in complaint(path, *flags).removeprefix(str(path))
