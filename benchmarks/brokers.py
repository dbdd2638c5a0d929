"""Deliveries a second of the `echo` scenario on each broker, side by side.

python -m benchmarks.brokers
"""

from contextlib import nullcontext
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.stock_amqtt import open_stock_amqtt
from v2g_mqtt.emulation.loading import load_scenario
from v2g_mqtt.emulation.running import run_scenario

REPEATS = 3


def deliveries_per_s(broker: str) -> float:
    stock = patch("v2g_mqtt.emulation.faults.open_broker", lambda _, clock: open_stock_amqtt(clock))
    scenario = load_scenario("echo", {"mqtt.broker": broker.removeprefix("unmodified ")})
    with TemporaryDirectory() as folder, stock if "unmodified" in broker else nullcontext():
        summary = run_scenario(scenario, Path(folder), report=False).summary
    assert summary.metrics["replies"] == summary.reference["replies"]
    return summary.network.delivered / summary.wall_s


def main() -> None:
    brokers = ("memory", "amqtt", "unmodified amqtt")
    rounds = [[deliveries_per_s(broker) for broker in brokers] for _ in range(REPEATS)]
    rates = [median(column) for column in zip(*rounds, strict=True)]
    for broker, rate in zip(brokers, rates, strict=True):
        print(f"{broker:17} {rate:8,.0f} deliveries/s {rate / rates[-1]:6.1f} ×")


if __name__ == "__main__":
    main()
