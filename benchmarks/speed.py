"""The `echo` load beside SimPy, mango and unmodified amqtt, and as the fleet and the run grow.

    pip install -e '.[bench]'
    python -m benchmarks.speed [rivals] [growth] [fleet] [length]

Each case has a process of its own. The digest, the books and the tables stay on. Rates are per
second of CPU time from the opening of the market, and so leave out connecting.
"""

import logging
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from benchmarks.measuring import Cost, in_a_process, peak_mb, play, spread

# `trading` ends at its equilibrium, and `parking` within two days.
LENGTHS = {
    "echo.rounds": 200,
    "roaming.duration_s": 720,
    "auction.slots": 48,
    "pricing.intervals": 12,
}


def echo(vehicles: int, rounds: int, broker: str = "memory") -> Cost:
    cost = play("echo", {"fleet.vehicles": vehicles, "echo.rounds": rounds, "mqtt.broker": broker})
    assert cost.deliveries == 2 * vehicles * rounds
    return cost


def echo_rate(*arguments: Any) -> float:
    return echo(*arguments).deliveries_per_s


def on_stock_amqtt(vehicles: int, rounds: int) -> float:
    from benchmarks.stock_amqtt import open_stock_amqtt

    logging.disable()
    with (
        patch("v2g_mqtt.emulation.faults.open_broker", lambda _, clock: open_stock_amqtt(clock)),
        # It matches every retained status with every filter on each connect, for minutes.
        patch("v2g_mqtt.bus.bus.Status.retain", False),
    ):
        return echo_rate(vehicles, rounds)


def rivals(repeats: int = 9) -> None:
    from benchmarks.rivals import on_mango, on_simpy

    cases = {
        "v2g-mqtt, memory broker": lambda: in_a_process(echo_rate, 500, 100),
        "SimPy": lambda: in_a_process(on_simpy, 500, 100),
        "v2g-mqtt, amqtt with our adapter": lambda: in_a_process(echo_rate, 500, 20, "amqtt"),
        "v2g-mqtt, unmodified amqtt": lambda: in_a_process(on_stock_amqtt, 500, 4),
        "mango": lambda: in_a_process(on_mango, 500, 3),
    }
    turns = [[case() for case in cases.values()] for _ in range(repeats)]
    print(f"500 vehicles, median of {repeats}: deliveries a second, and the first as a multiple")
    for column, name in enumerate(cases):
        rate = median(turn[column] for turn in turns)
        ratios = (turn[0] / turn[column] for turn in turns)  # A turn shares its noise.
        print(f"  {name:34} {rate:9,.0f}  {spread(ratios)}")


def growth() -> None:
    turns = [
        [in_a_process(echo_rate, vehicles, 100_000 // vehicles) for vehicles in (1000, 10_000)]
        for _ in range(3)
    ]
    small, large = (1e6 / median(column) for column in zip(*turns, strict=True))
    print(f"CPU a message: {small:.1f} µs at 1,000, {large:.1f} at 10,000; {large / small:.2f} ×")


def fleet(vehicles: int = 100_000) -> None:
    cost = in_a_process(echo, vehicles, 2)
    print(
        f"{vehicles:,} vehicles: {cost.connected_mb:,.0f} MB once connected, {cost.peak_mb:,.0f} MB"
        f" at the peak, {cost.deliveries_per_s:,.0f} deliveries a second,"
        f" {cost.wall_s:.0f} s in all"
    )


def whole_run(name: str, changes: dict[str, Any]) -> str:
    """The messages, and the peak memory before and after the report."""
    from v2g_mqtt.emulation.loading import load_scenario
    from v2g_mqtt.emulation.running import report_run, run_scenario

    with TemporaryDirectory() as folder:
        scenario = load_scenario(name, changes | {"network.model": "delay"})
        run, played_mb = run_scenario(scenario, Path(folder), report=False), peak_mb()
        report_run(run)
    return f"{run.summary.network.delivered:,} | {played_mb:.0f} | {peak_mb():.0f}"


def length() -> None:
    print("| Scenario | Length | Messages | Peak MB | With the report |")
    for key, shortest in LENGTHS.items():
        name = key.partition(".")[0]
        for value in (shortest, 10 * shortest):
            cells = in_a_process(whole_run, name, {key: value})
            print(f"| `{name}` | `{key}={value}` | {cells} |", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rivals, growth, fleet, length)}
    for argument in sys.argv[1:] or parts:
        name, _, size = argument.partition("=")  # As in fleet=1000000.
        parts[name](*map(int, filter(None, [size])))
