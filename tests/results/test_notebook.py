from html.parser import HTMLParser

import v2g_mqtt

NAME = '<script>alert("$x$")</script>'


class Cell(HTMLParser):
    def __init__(self, results):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(results._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts += filter(None, [data.strip()])


def test_a_run_shows_its_table_and_figures_and_writes_nothing(tmp_path):
    changes = {"name": NAME, "fleet.vehicles": 2, "echo.rounds": 3}
    results = v2g_mqtt.run("echo", changes, out=tmp_path, report=False)
    files, cell = set(tmp_path.iterdir()), Cell(results)
    assert cell.texts[0] == f"{NAME}, seed 1"
    assert cell.texts[6:9] == ["Replies in time", "6", "6"]
    assert "Round trips" in cell.texts
    assert ("img" in cell.tags, "script" in cell.tags) == (True, False)
    assert set(tmp_path.iterdir()) == files

    figure = '<img alt="&lt;script&gt;" src="data:image/svg+xml;base64,AA==">'
    (tmp_path / "report.html").write_text(f"{NAME}{figure}<img src=x onerror=alert(1)>")
    cell = Cell(results)
    assert (cell.tags.count("img"), "script" in cell.tags) == (1, False)
