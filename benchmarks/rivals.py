"""The `echo` load on SimPy and on mango: the same requests, replies and delays, with no MQTT.

Each function returns deliveries a second of CPU time, set-up aside.
"""

import asyncio
from random import Random
from time import process_time

import mango
import simpy
from mango.simulation.communication import DelayProviderCommunicationSimulation
from mango.simulation.world import create_world


def _delay_s(random: Random) -> float:
    """Two links of 20 ± 10 ms."""
    return random.uniform(0.01, 0.03) + random.uniform(0.01, 0.03)


def on_simpy(vehicles: int, rounds: int) -> float:
    env, random, replies = simpy.Environment(), Random(1), []
    requests = simpy.Store(env)

    def send(inbox: simpy.Store, message: object) -> None:
        env.timeout(_delay_s(random)).callbacks.append(lambda _: inbox.put(message))

    def grid():
        while True:
            inbox, round = yield requests.get()
            send(inbox, round)

    def vehicle():
        inbox = simpy.Store(env)
        for round in range(rounds):
            send(requests, (inbox, round))
            replies.append((yield inbox.get()))

    env.process(grid())
    for _ in range(vehicles):
        env.process(vehicle())
    start_s = process_time()
    env.run()
    assert len(replies) == vehicles * rounds
    return 2 * len(replies) / (process_time() - start_s)


def on_mango(vehicles: int, rounds: int) -> float:
    random, replies = Random(1), []

    class Grid(mango.Agent):
        def handle_message(self, content, meta):
            self.schedule_instant_message(content, mango.sender_addr(meta))

    class Vehicle(mango.Agent):
        def handle_message(self, content, meta):
            replies.append(content)
            if content + 1 < rounds:
                self.schedule_instant_message(content + 1, mango.sender_addr(meta))

    async def play() -> float:
        links = DelayProviderCommunicationSimulation(lambda: _delay_s(random))
        world = create_world(communication_sim=links, record_messages=False)
        grid = world.register(Grid())
        fleet = [world.register(Vehicle()) for _ in range(vehicles)]
        async with world:
            start_s = process_time()
            for vehicle in fleet:
                await vehicle.send_message(0, grid.addr)
            await world.step_until(rounds)
            return process_time() - start_s

    cpu_s = asyncio.run(play())
    assert len(replies) == vehicles * rounds
    return 2 * len(replies) / cpu_s
