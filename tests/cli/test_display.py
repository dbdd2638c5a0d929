from v2g_mqtt.cli.display import progress_bar


def test_a_bar_on_the_terminal_takes_nothing_from_a_pipe(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # rich then takes stderr for a terminal.
    with progress_bar("echo"):
        print("Dashboard")
    printed = capsys.readouterr()
    assert printed.out == "Dashboard\n"
    assert "echo" in printed.err
