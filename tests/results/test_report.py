from base64 import b64decode

import numpy as np
import pytest

from v2g_mqtt.results.panel import Panel, new_figure
from v2g_mqtt.results.report import _view


@pytest.mark.parametrize("draw", ["fill_between", "scatter"])
def test_a_figure_of_many_points_stays_small_and_one_of_few_stays_a_drawing(draw):
    def svg(points):
        figure, (axes,) = new_figure()
        getattr(axes, draw)(np.arange(points), np.random.default_rng(1).random(points))
        return b64decode(_view(Panel("", "", figure), "", None)["svg"])

    assert b"<image" not in svg(100)
    assert len(svg(20_000)) < 300_000
