"""`network.links`, `network.preset` and the delay fault, as a scenario gives them."""

import re
from pathlib import Path

import polars as pl
import pytest

import v2g_mqtt
from tests.support import IDEAL, MESH, delay, fault, run
from v2g_mqtt.emulation.emulator import Emulator
from v2g_mqtt.emulation.loading import dump_scenario, load_scenario
from v2g_mqtt.errors import InputError
from v2g_mqtt.network.hosts import Host
from v2g_mqtt.network.mesh.rows import MeshNodeRow
from v2g_mqtt.network.network import LinkRow
from v2g_mqtt.results.deliveries import DeliveryRow
from v2g_mqtt.results.tables import Tables
from v2g_mqtt.schemes.echo import Echo
from v2g_mqtt.schemes.echo.model import EchoRow

RURAL = Path(__file__).parents[4] / "shared" / "data" / "5g-rural.txt"
SMALL = {"fleet.vehicles": 10, "echo.rounds": 2}
every_model = pytest.mark.parametrize("model", [IDEAL, delay(10, jitter_ms=0), MESH])


def links(*entries):
    return {"network.links": list(entries)}


def waits_ms(done):
    rows = done.table(EchoRow)
    return dict(zip(rows["vehicle"], 1000 * rows["waited_s"] / 2, strict=True))


def test_the_first_entry_that_picks_a_client_wins_and_others_keep_the_model(tmp_path):
    own = links(
        {"clients": ["ev-1"], "delay_ms": 100},
        {"clients": ["ev-[1-3]"], "delay_ms": 200},
        {"clients": ["grid-*"], "up": {"delay_ms": 1}, "down": {"delay_ms": 2}},
    )
    found = waits_ms(run(tmp_path, "echo", SMALL | delay(10, jitter_ms=0) | own))
    assert [found[f"ev-{n}"] for n in (1, 2, 3, 4)] == pytest.approx([203, 403, 403, 23])


def picked(tmp_path, seed, *shares):
    entries = ({"clients": ["ev-*"], "share": share, "delay_ms": 1} for share in shares)
    rows = run(tmp_path, "echo", SMALL | IDEAL | {"seed": seed} | links(*entries)).table(LinkRow)
    return [set(rows.filter(setting=f"network.links.{n}")["client"]) for n in range(len(shares))]


def test_a_share_is_the_nearest_whole_number_drawn_by_the_seed_and_grows_by_adding(tmp_path):
    none, few, more, everyone = (picked(tmp_path, 1, share)[0] for share in (0.04, 0.25, 0.54, 1))
    assert [len(one) for one in (none, few, more, everyone)] == [0, 3, 5, 10]
    assert few < more != picked(tmp_path, 2, 0.54)[0]
    assert [len(one) for one in picked(tmp_path, 1, 0.2, 0.3)] == [2, 3]


def test_part_of_a_fleet_leaves_the_mesh_and_its_gateways_faults(tmp_path):
    changes = {"echo.rounds": 50, "echo.timeout_s": 1, "faults": [fault("gateway-down", 0, 500)]}
    own = links({"clients": ["ev-*"], "share": 0.3, "preset": "fibre"})
    done = run(tmp_path, "echo", SMALL | MESH | own | changes, report=True)
    on_fibre = set(done.table(LinkRow)["client"])
    on_mesh = set(done.table(MeshNodeRow).filter(role="host")["name"])
    assert (len(on_fibre), len(on_mesh), len(on_fibre | on_mesh)) == (3, 7, 10)
    assert set(done.table(EchoRow).filter(pl.col("replies") > 0)["vehicle"]) == on_fibre
    assert "Measuring Broadband America" in (done.folder / "report.html").read_text()


def test_a_real_device_gets_the_line_of_the_actor_that_it_replaces(tmp_path):
    def lines(real):
        scenario = load_scenario(
            "echo", SMALL | links({"clients": ["ev-*"], "share": 0.5, "preset": "geo"})
        )
        emulator = Emulator(Echo(scenario), tables := Tables(tmp_path / str(real)))
        (tmp_path / str(real)).mkdir()
        cast = emulator.cast()
        guests = [Host(actor.name, actor.place, actor.wired) for actor in cast[1 : 1 + real]]
        emulator.connect([cast[0], *cast[1 + real :]], emulator.broker, guests)
        return set(tables.read(LinkRow)["client"])

    assert lines(real=0) == lines(real=7)


@pytest.mark.parametrize(("model", "wired_ms"), [(IDEAL, 0), ({}, 20), (MESH, 5)])
def test_a_preset_takes_the_wireless_clients_and_written_keys_override_it(
    tmp_path, model, wired_ms
):
    changes = {"network.preset": "geo", "network.bandwidth_kbps": float("inf")}
    done = run(tmp_path, "echo", SMALL | model | changes)
    assert list(waits_ms(done).values()) == pytest.approx([677 + 2 * wired_ms] * 10)
    assert run(tmp_path, done.folder / "scenario.toml").summary.digest == done.summary.digest


@pytest.mark.parametrize("model", ["ideal", "delay", "mesh"])
def test_entries_and_a_preset_survive_a_change_of_model_and_being_saved(tmp_path, model):
    own = links({"clients": ["ev-1"], "preset": "lte", "loss": 0.1})
    first = load_scenario("roaming", own | {"network.preset": "gprs", "network.loss": 0.2})
    (file := tmp_path / "saved.toml").write_text(dump_scenario(first))
    network = load_scenario(file, {"network.model": model}).network
    entry, common = network.links[0].figures("up"), network.figures("up")
    assert (entry.delay_ms, entry.loss, common.delay_ms, common.loss) == (35, 0.1, 250, 0.2)


def test_a_preset_replaces_the_delay_of_a_saved_scenario_and_keeps_its_loss(tmp_path):
    (file := tmp_path / "saved.toml").write_text(
        dump_scenario(load_scenario("echo", delay(5, loss=0.1)))
    )
    figures = load_scenario(file, {"network.preset": "gprs"}).network.figures("up")
    assert figures[:5] == (250, 0, "uniform", 20, 0.1)


@pytest.mark.usefixtures("blank_figures")
def test_presets_and_shares_can_be_swept_under_their_names(tmp_path):
    changes = SMALL | MESH | links({"clients": ["ev-*"], "share": 0, "preset": "geo"})
    vary = {"network.preset": ["mesh", "gprs"], "network.links.0.share": [0, 0.5]}
    sweep = v2g_mqtt.run_sweep("echo", changes, vary=vary, out=tmp_path, workers=1)
    mesh, half_geo, gprs, _ = sweep.runs["wait_ms"]
    assert mesh < 50 < 350 < half_geo < 500 < gprs
    assert sweep.runs["network.preset"].to_list() == ["mesh", "mesh", "gprs", "gprs"]


@every_model
def test_a_delay_fault_holds_for_its_hosts_and_its_time_and_keeps_the_order(tmp_path, model):
    slow = fault("delay", 0, 3, hosts=["ev-1"], delay_ms=400)
    done = run(tmp_path, "echo", model | {"fleet.vehicles": 2, "echo.rounds": 8, "faults": [slow]})
    rows = done.table(DeliveryRow)
    ours = (pl.col("sender") == "ev-1") | (pl.col("receiver") == "ev-1")
    delayed = rows.filter(ours, pl.col("time_s") < 3)["delay_ms"]
    others = rows.filter(~ours | (pl.col("round") > 4))["delay_ms"]
    assert len(delayed) == 7
    assert 400 - 1e-6 < delayed.min() <= delayed.max() < 440
    assert len(others) == 16 + 6
    assert others.max() < 40


@pytest.mark.parametrize(("keep_alive_s", "wakes"), [(5, False), (60, True)])
def test_a_short_keep_alive_keeps_a_cellular_radio_awake(tmp_path, keep_alive_s, wakes):
    changes = {"network.preset": "lte", "mqtt.keep_alive_s": keep_alive_s, "echo.rounds": 1}
    wait_ms = run(tmp_path, "echo", IDEAL | changes | {"fleet.vehicles": 200}).summary.metrics[
        "wait_ms"
    ]
    assert wait_ms == pytest.approx(970 if wakes else 70, rel=0.1)


@pytest.mark.skipif(not RURAL.is_file(), reason="the measured traces are not here")
def test_the_outages_of_a_rural_trace_make_a_market_miss_deadlines(tmp_path):
    market = IDEAL | {"roaming.duration_s": 360}
    traced, steady = (
        run(tmp_path, "roaming", market | links({"clients": ["ev-*"], **line}))
        for line in ({"trace": str(RURAL)}, {"delay_ms": 20.5})
    )
    assert traced.table(DeliveryRow)["delay_ms"].max() > 7000
    assert traced.summary.network.late > steady.summary.network.late == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (links({"clients": ["car-*"], "loss": 0}), "network.links.0.clients names 'car-*', which"),
        (
            links({"clients": ["ev-*"], "loss": 0}, {"clients": ["ev-2"], "loss": 0}),
            "network.links.1 would have no effect: earlier entries take all its clients",
        ),
        (
            links({"clients": ["*"], "loss": 0}) | {"network.preset": "lte"},
            "network.preset would have no effect",
        ),
        (links({"clients": ["*"]}), "network.links.0: gives no line"),
        (links({"delay_ms": 1}), "network.links.0.clients is missing"),
        (links({"clients": ["*"], "delay": 1}), "the nearest is network.links.delay_ms"),
        (
            links({"clients": ["*"], "loss": 0.1, "up": {"loss": 0}, "down": {"loss": 0}}),
            "network.links.0: loss has no effect, since up and down",
        ),
        ({"network.loss_burst_packets": 3}, "loss_burst_packets has no effect without loss"),
        ({"network.loss_burst_packets": 1, "network.loss": 0.6}, "cannot come in bursts as short"),
        ({"network.idle_after_s": 3}, "idle_after_s has no effect without wake_up_ms"),
        ({"network.trace_unit": "ms"}, "trace_unit has no effect without trace"),
        (
            {"network.trace": __file__, "network.delay_ms": 3},
            "delay_ms has no effect beside a trace",
        ),
        ({"network.trace": __file__}, Path(__file__).name),
        ({"network.preset": "4g"}, "network.preset is '4g', but should be 'fibre', 'dsl'"),
        ({"network.preset": "mesh"}, "network.preset is 'mesh'"),
        (
            MESH | {"network.wake_up_ms": 3},
            'network.wake_up_ms has no effect with network.model = "mesh"',
        ),
        (
            MESH | {"network.preset": "lte", "faults": [fault("gateway-down", 0, 1)]},
            "every host is wired or has a line of its own",
        ),
        ({"faults": [fault("delay", 0, 1, hosts=["car"], delay_ms=1)]}, "names 'car', which"),
    ],
)
def test_what_could_have_no_effect_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        run(tmp_path, "echo", SMALL | changes)
