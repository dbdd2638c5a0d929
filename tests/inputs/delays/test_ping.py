from math import nan
from random import Random

import pytest

from tests.inputs.files import write
from v2g_mqtt.errors import InputError
from v2g_mqtt.inputs.delays import read_measurement

LINUX = "PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data."
MACOS = "PING 192.0.2.1 (192.0.2.1): 56 data bytes"
WINDOWS = "Pinging 192.0.2.1 with 32 bytes of data:"


def reply(number, ms, at_s=None):
    stamp = "" if at_s is None else f"[{1_700_000_000 + at_s:.6f}] "
    return f"{stamp}64 bytes from 192.0.2.1: icmp_seq={number} ttl=57 time={ms} ms"


def summary(sent, received, ms=None):
    elapsed = "" if ms is None else f", time {ms}ms"
    return f"{sent} packets transmitted, {received} received, 9% packet loss{elapsed}"


@pytest.fixture
def check(tmp_path):
    def check(lines, round_trips_ms, times_s=None, encoding="utf-8", **options):
        found = read_measurement(write(tmp_path, "\r\n".join(lines), "p", encoding), **options)
        assert list(1000 * found.trace.round_trips_s) == pytest.approx(round_trips_ms, nan_ok=True)
        expected_s = times_s or range(len(round_trips_ms))
        assert list(found.trace.times_s) == pytest.approx(list(expected_s), abs=2e-6)
        return found

    return check


def test_linux_with_every_kind_of_loss(check):
    lines = [
        LINUX,
        reply(2, 20.5),
        reply(2, 31) + " (DUP!)",
        "no answer yet for icmp_seq=3",
        reply(4, 22),
        reply(3, 1500),
        "From 192.0.2.9 icmp_seq=5 Destination Host Unreachable",
        "ping: sendmsg: Network is unreachable",
        reply(7, 23),
        summary(9, 4, 8090),
    ]
    found = check(lines, [nan, 20.5, 1500, 22, nan, nan, 23, nan, nan])
    assert found.trace.duration_s == 9
    assert "losses at the end that only the summary shows: 2" in found.account.notes
    assert "duplicate replies, left out: 1" in found.account.notes


def test_a_stamp_is_the_time_of_the_reply(check):
    lines = [LINUX, reply(2, 100, 0.3), reply(3, 50, 0.45), reply(5, 900, 1.7), summary(6, 3)]
    found = check(lines, [nan, 100, 50, nan, 900, nan], [0, 0.2, 0.4, 0.6, 0.8, 1])
    assert found.trace.duration_s == pytest.approx(1.2)


def test_the_interval_is_the_setting_or_else_the_summarys(check):
    lines = [LINUX, reply(1, 5), reply(2, 6), reply(3, 7), summary(3, 3, 400)]
    check(lines, [5, 6, 7], [0, 0.2, 0.4])
    check(lines, [5, 6, 7], [0, 3, 6], interval_s=3)


def test_on_macos_a_timeout_whose_reply_comes_later_is_no_loss(check):
    timeouts = [f"Request timeout for icmp_seq {number}" for number in (0, 1)]
    lines = [MACOS, *timeouts, reply(1, "1200.125"), reply(2, 9), summary(3, "2 packets")]
    check(lines, [nan, 1200.125, 9])


@pytest.mark.parametrize(
    ("heading", "line", "lost"),
    [
        (MACOS, "64 bytes from 192.0.2.1: seq=1 ttl=64 time=7.500 ms", 1),
        (
            "PING6(56=40+8+8 bytes) ::1 --> ::1",
            "16 bytes from ::1, icmp_seq=1 hlim=64 time=7.5 ms",
            1,
        ),
        ("PING ::1(::1) 56 data bytes", "64 bytes from ::1: icmp_seq=1 ttl=64 time=7.5 ms", 0),
        ("PING ::1 (::1) 56 data bytes", "64 Bytes von ::1: icmp_seq=1 ttl=64 Zeit=7,5 ms", 0),
        (LINUX, "64 bytes from 192.0.2.1: icmp_req=1 ttl=64 time=7.5 ms", 0),
    ],
)
def test_the_heading_tells_the_first_number(check, heading, line, lost):
    check([heading, line], [nan] * lost + [7.5])


def test_a_routers_complaint_on_macos_is_no_probe(check):
    complaints = ["92 bytes from 192.0.2.9: Destination Host Unreachable"] * 3
    check([MACOS, *complaints, reply(1, 9)], [nan, 9])


def test_numbers_wrap(check):
    lines = [reply(65534, 1), reply(0, 3), reply(65535, 2000), reply(2, 5)]
    check(lines, [1, 2000, 3, nan, 5])


def test_runs_are_joined_with_or_without_their_headings(check):
    first, second = [reply(1, 5), reply(2, 6)], [reply(1, 7), reply(3, 8)]
    silent = [LINUX, summary(2, 0, 1001)]
    check([LINUX, *first, summary(2, 2), *silent, LINUX, *second], [5, 6, nan, nan, 7, nan, 8])
    check([*first, *second], [5, 6, 7, nan, 8])


WORDINGS = [
    """Pinging 192.0.2.1 with 32 bytes of data:
Reply from 192.0.2.1: bytes=32 time<1ms TTL=64
Request timed out.
Reply from 192.0.2.9: Destination host unreachable.
Reply from 2001:db8::1: time=1500ms
General failure.

    Packets: Sent = 5, Received = 3, Lost = 2 (40% loss),
    Minimum = 0ms, Maximum = 1500ms, Average = 750ms""",
    """Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:
Antwort von 192.0.2.1: Bytes=32 Zeit<1ms TTL=64
Zeitüberschreitung der Anforderung.
Antwort von 192.0.2.9: Zielhost nicht erreichbar.
Antwort von 192.0.2.1: Bytes=32 Zeit=1500ms TTL=64
Allgemeiner Fehler.
    Pakete: Gesendet = 5, Empfangen = 3, Verloren = 2""",
    """Envoi d'une requête 'Ping'  192.0.2.1 avec 32 octets de données\xa0:
Réponse de 192.0.2.1\xa0: octets=32 temps<1ms TTL=64
Délai d'attente de la demande dépassé.
Réponse de 192.0.2.9\xa0: Impossible de joindre l'hôte de destination.
Réponse de 192.0.2.1\xa0: octets=32 temps=1500 ms TTL=64
Défaillance générale.
    Paquets\xa0: envoyés = 5, reçus = 3, perdus = 2 (perte 40%),""",
    """Haciendo ping a 192.0.2.1 con 32 bytes de datos:
Respuesta desde 192.0.2.1: bytes=32 tiempo<1m TTL=64
Tiempo de espera agotado para esta solicitud.
Respuesta desde 192.0.2.9: Host de destino inaccesible.
Respuesta desde 192.0.2.1: bytes=32 tiempo=1500ms TTL=64
Error general.
    Paquetes: enviados = 5, recibidos = 3, perdidos = 2""",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp850"])
@pytest.mark.parametrize("text", WORDINGS, ids=["en", "de", "fr", "es"])
def test_windows_waits_for_each_probe(check, text, encoding):
    for lines in (text.split("\n"), text.split("\n")[1:6]):
        found = check(lines, [0.5, nan, nan, 1500, nan], [0, 1, 6, 7, 8.5], encoding)
        assert found.trace.duration_s == 9.5


@pytest.mark.parametrize("seed", range(20))
def test_a_simulated_run_is_recovered(check, seed):
    random = Random(seed)
    step_s, count = random.choice([0.05, 1, 2]), random.randint(20, 200)
    ms = [nan if random.random() < 0.3 else random.choice([8, 45.5, 3100]) for _ in range(count)]
    arrivals = [(n * step_s + rtt / 1000, n + 1, rtt) for n, rtt in enumerate(ms) if rtt > 0]
    answered = len(arrivals)
    arrivals += [(at_s + 0.01, n, rtt + 10) for at_s, n, rtt in random.sample(arrivals, 3)]
    lines = [reply(n, rtt, at_s) for at_s, n, rtt in sorted(arrivals)]
    check([LINUX, *lines, summary(count, answered)], ms, [n * step_s for n in range(count)])


@pytest.mark.parametrize(
    ("lines", "options", "cause"),
    [
        ([LINUX, reply(1, 5)], {"column": "rtt"}, "trace_column has no effect"),
        ([LINUX, reply(1, 5)], {"unit": "ms"}, "trace_unit has no effect"),
        ([reply(1, 5, 0), reply(2, 5, 1)], {"interval_s": 1}, "trace_interval_s has no effect"),
        ([reply(1, 5)], {"interval_s": nan}, "trace_interval_s must be"),
        ([WINDOWS, "Request timed out."], {}, "no reply with a time"),
        ([LINUX, summary(4, 4)], {}, "line 2: the summary counts 4 replies.*without -q"),
        ([LINUX, reply(1, 5), "...", reply(9, 5), summary(9, 9)], {}, "counts 9 replies"),
        ([LINUX, reply(1, 600_001)], {}, "line 2: .* limit of 600 s"),
        ([LINUX, reply(1, 5), summary(999_999_999, 1)], {}, "limit of 2,000,000 probes"),
        (["Risposta da 192.0.2.1: byte=32 durata=5ms TTL=64"], {}, "English, German"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, lines, options, cause):
    with pytest.raises(InputError, match=cause):
        read_measurement(write(tmp_path, "\n".join(lines)), **options)
