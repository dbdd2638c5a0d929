"""`python -m tests.fuzz TARGET [libFuzzer's options]` runs one of `targets`; needs atheris."""

import sys
from pathlib import Path
from tempfile import mkdtemp

import atheris

with atheris.instrument_imports(include=["v2g_mqtt.mqtt", "v2g_mqtt.bus", "v2g_mqtt.inputs"]):
    from tests.fuzz import targets

target, corpus = getattr(targets, sys.argv[1]), Path(mkdtemp())
for number, seed in enumerate(targets.SEEDS[target]):
    (corpus / str(number)).write_bytes(seed)
atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}/", *sys.argv[2:]], target)
atheris.Fuzz()
