import re
from xml.etree import ElementTree

from v2g_mqtt.results.panel import new_figure
from v2g_mqtt.results.report import _svg


def test_a_figures_bytes_do_not_depend_on_the_last_bits_of_its_layout():
    def drawn(left):
        figure, panes = new_figure(1, 2)
        for shift, axes in zip((0, 0.5), panes, strict=True):
            axes.plot([1, 2], [3, 4])
            axes.set_position((left + shift, 0.1, 0.3, 0.8))
        return _svg(figure)

    svg = drawn(0.1)
    assert svg == drawn(0.1 + 1e-15)
    defined = {clip.get("id") for clip in ElementTree.fromstring(svg).findall(".//{*}clipPath")}
    assert defined == set(re.findall(r"url\(#(\w+)\)", svg.decode())) == {"clip0", "clip1"}
