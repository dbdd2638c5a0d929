"""`python -m tests.fuzz TARGET [libFuzzer's options]` runs one of `targets`; needs atheris."""

import sys
from pathlib import Path
from tempfile import mkdtemp

import atheris

ROOMS = "mqtt", "bus", "inputs", "live.bridges", "live.gateway"

with atheris.instrument_imports(include=[f"v2g_mqtt.{room}" for room in ROOMS]):
    from tests.fuzz import targets
    from v2g_mqtt.clock.agenda import is_compiled

if is_compiled():
    sys.exit("atheris cannot see into compiled modules; run this in a checkout that has none")

target, corpus = {one.__name__: one for one in targets.SEEDS}[sys.argv[1]], Path(mkdtemp())
for number, seed in enumerate(targets.SEEDS[target]):
    (corpus / str(number)).write_bytes(seed)
atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}/", *sys.argv[2:]], target)
atheris.Fuzz()
