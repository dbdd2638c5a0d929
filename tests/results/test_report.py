import matplotlib

from v2g_mqtt.results.panel import STYLE, new_figure
from v2g_mqtt.results.report import _svg


def test_a_figures_bytes_do_not_depend_on_the_last_bits_of_its_layout():
    def drawn(left):
        with matplotlib.rc_context(STYLE):
            figure, (axes,) = new_figure()
            axes.plot([1, 2], [3, 4])
            axes.set_position((left, 0.1, 0.3, 0.8))
            return _svg(figure)

    assert drawn(0.1) == drawn(0.1 + 1e-15) != drawn(0.11)
