import pytest

import v2g_mqtt

PLUG_IN = """import random
import numpy as np
from random import uniform
from v2g_mqtt import kit
{top}
class Dice(kit.Actor):
    async def run(self):
        {draw}
class Mine(kit.Scheme):
    title, scenario_type, duration_s, metrics = "", kit.Scenario, 1, {{"one": kit.Metric("")}}
    def cast(self, stage):
        yield Dice(stage, "ev-1", kit.Fixed(kit.Position(0, 0)))
    def measure(self, tables):
        return {{"one": 1}}
"""


def run(folder, top, draw, report=False):
    (folder / "mine.py").write_text(PLUG_IN.format(top=top, draw=draw))
    (folder / "mine.toml").write_text('scheme = "mine.py:Mine"')
    return v2g_mqtt.run(folder / "mine.toml", out=folder / "out", report=report)


@pytest.mark.parametrize(
    ("top", "draw", "source"),
    [
        ("", "random.choice([1, 2])", "Python's global random"),
        ("", "np.random.normal()", "numpy's global random"),
        ("X = uniform(0, 1)", "pass", "Python's global random"),
        ("X = [np.random.rand() for _ in 'ab']", "pass", "numpy's global random"),
        ("", "np.random.default_rng().normal()", "a generator with no seed (mine.py, line 8)"),
        ("R = random.Random()", "pass", "a generator with no seed (mine.py, line 5)"),
        ("np.random.seed(1); X = np.random.rand()", "pass", None),
        ("", "self.random.random(), np.random.default_rng(3), np.random.RandomState(3)", None),
    ],
)
def test_a_draw_that_the_seed_does_not_decide_is_pointed_out(tmp_path, top, draw, source):
    summary = run(tmp_path, top, draw).summary
    told = [f"The scheme draws from {source}, so its runs will not repeat"] if source else []
    assert [warning.partition(". ")[0] for warning in summary.warnings] == told
    assert summary.repeats == (not source)


def test_its_report_promises_no_digest(tmp_path):
    results = run(tmp_path, "", "random.random()", report=True)
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert "will not repeat" in page
    assert results.summary.digest not in page
