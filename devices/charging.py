"""A charger's side of the protocol, with no I/O of its own. MicroPython runs it too."""

from hardware import Hardware
from link import WORLD, Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

SETPOINT = 2, "setpoint", 1
METER = 3, "meter", 0
METER_ACK = 4, "ack", 0
PLUG = 9, "world", 1
FLOW = 10, "world", 1
UNBOOKED = 14, "world", 1

CHORES_MS = 1000
MAX_RESENDS = 50  # At a time, to stay within the gateway's rate.
JOULES_PER_KWH = 3_600_000


class Session:
    """One vehicle's stay at a connector."""

    def __init__(self, number: int, plug: "list[Any]", meter_j: int) -> None:
        self.number = number
        _, self.connector, self.vehicle, self.operator, self.max_kw, self.safe_kw = plug[:6]
        self.round = -1  # Of the last setpoint.
        self.obeying = False  # The energy since the last reading is that setpoint's.
        self.expires_s: float | None = None
        self.limit_kwh: float | None = None
        self.read_j = self.sampled_j = meter_j
        self.sampled_ms = 0
        self.told_kw = 0.0


class Charger:
    def __init__(self, link: Link, hardware: Hardware) -> None:
        self.unacknowledged: dict[int, tuple[str, tuple[Any, ...]]] = {}  # By serial.
        self._link = link
        self._hardware = hardware
        self._run = 0
        self._released = True
        self._warned = False  # Of this run's power.
        self._sessions: dict[int, Session] = {}  # By connector.
        self._plug_rounds: dict[int, int] = {}
        self._chores_ms = self._resent_ms = 0
        link.on(PLUG, self._on_plug)
        link.on(SETPOINT, self._on_setpoint)
        link.on(METER_ACK, self._on_ack)

    def step(self) -> None:
        """Call it after each message, and every few milliseconds."""
        link = self._link
        if link.run != self._run:
            self._forget_run()
        if not link.in_run:
            self.release()
        elif self._released:
            self._released = False
            for session in self._sessions.values():
                self._switch(session, session.safe_kw)
        for session in self._sessions.values():
            self._enforce(session)
        self.resend()
        if link.wall_ms - self._chores_ms >= CHORES_MS:
            self._chores_ms = link.wall_ms
            for session in self._sessions.values():
                self._follow_meter(session)

    def resend(self) -> None:
        """Call it often. It sends the readings that have no acknowledgement, once a second."""
        if self._link.wall_ms - self._resent_ms >= CHORES_MS:
            self._resent_ms = self._link.wall_ms
            for serial in sorted(self.unacknowledged)[:MAX_RESENDS]:
                operator, reading = self.unacknowledged[serial]
                self._link.send(METER, operator, *reading)

    def give_up(self) -> None:
        """Say here, and to the run if it can still hear, which readings it may not have."""
        if self.unacknowledged:
            count = len(self.unacknowledged)
            energy_kwh = sum(abs(reading[-1]) for _, reading in self.unacknowledged.values())
            print(f"warning: {count} reading(s) of {energy_kwh:.6f} kWh were never acknowledged")
            if self._link.run == self._run:
                self._link.send(UNBOOKED, WORLD, self._link.next_number(), count, energy_kwh)
            self.unacknowledged = {}

    def release(self) -> None:
        """No run is in charge, so the hardware's own safe power holds."""
        if not self._released:
            self._released = True
            for session in self._sessions.values():
                self._switch(session, self._hardware.safe_kw)
            print("released")

    def _forget_run(self) -> None:
        for connector in self._sessions:
            self._hardware.set_power(connector, self._hardware.safe_kw)
        self.give_up()
        self._run, self._warned = self._link.run, False
        self._sessions, self._plug_rounds = {}, {}

    def _on_plug(self, sender: str, plug: "list[Any]") -> None:
        if sender != WORLD or not self._run:
            return
        round, connector, vehicle = plug[:3]
        last_round, session = self._plug_rounds.get(connector, -1), self._sessions.get(connector)
        if round <= last_round:
            if session:  # We were away, and the world has taken the flow for stopped.
                self._tell_flow(session, session.told_kw)
            return
        self._plug_rounds[connector] = round
        if session:
            self._switch(session, self._hardware.safe_kw)
            self._read(self._sessions.pop(connector), "unplugged")
        if vehicle is not None:
            meter_j = self._hardware.read_meter_j(connector)
            session = self._sessions[connector] = Session(self._link.next_number(), plug, meter_j)
            self._read(session, "plugged")
            self._switch(session, self._hardware.safe_kw if self._released else session.safe_kw)

    def _on_setpoint(self, sender: str, fields: "list[Any]") -> None:
        for session in self._sessions.values():
            if sender == session.operator and fields[1] == session.number:
                round, _, power_kw, expires_s, limit_kwh = fields[:5]
                if round > session.round and expires_s > self._link.now_s and not self._released:
                    self._switch(session, power_kw, expires_s, limit_kwh)
                    session.round, session.obeying = round, True
                    if not power_kw:
                        self._end_spell(session)

    def _on_ack(self, sender: str, fields: "list[Any]") -> None:
        for serial, (operator, _) in self.unacknowledged.items():
            if sender == operator and serial == fields[0]:
                del self.unacknowledged[serial]
                return

    def _enforce(self, session: Session) -> None:
        if session.expires_s is not None and self._link.now_s >= session.expires_s:
            self._switch(session, session.safe_kw)
        elif self._left_kwh(session) == 0:
            self._switch(session, 0.0, session.expires_s)

    def _switch(
        self,
        session: Session,
        power_kw: float,
        expires_s: float | None = None,
        limit_kwh: float | None = None,
    ) -> None:
        """Every change of power ends a spell, and so takes a reading."""
        most_kw = self._hardware.max_kw
        if not self._released:
            most_kw = min(most_kw, session.max_kw)
        if abs(power_kw) > self._hardware.max_kw and not self._warned:
            self._warned = True
            print(f"warning: the run asks for {power_kw} kW, which is more than this charger gives")
        power_kw = max(-most_kw, min(power_kw, most_kw))
        self._hardware.set_power(session.connector, power_kw)
        self._end_spell(session)
        session.expires_s, session.limit_kwh = expires_s, limit_kwh
        session.sampled_j, session.sampled_ms = session.read_j, self._link.wall_ms
        self._tell_flow(session, power_kw)

    def _end_spell(self, session: Session) -> None:
        meter_j = self._hardware.read_meter_j(session.connector)
        energy_kwh, session.read_j = self._emulated_kwh(meter_j - session.read_j), meter_j
        if session.obeying or energy_kwh:
            self._read(session, "setpoint" if session.obeying else "safe", energy_kwh)
        session.obeying = False

    def _read(self, session: Session, event: str, energy_kwh: float = 0.0) -> None:
        link = self._link
        serial, round, now_s = link.next_number(), max(session.round, 0), link.now_s
        number, connector, vehicle = session.number, session.connector, session.vehicle
        reading = round, serial, number, connector, vehicle, event, now_s, energy_kwh
        self.unacknowledged[serial] = session.operator, reading
        link.send(METER, session.operator, *reading)
        print(f"reading {serial}: {vehicle} {event} {energy_kwh:.6f} kWh")

    def _follow_meter(self, session: Session) -> None:
        """A real load may take less than it is offered, and the emulated battery should too."""
        elapsed_ms = self._link.wall_ms - session.sampled_ms
        if elapsed_ms >= CHORES_MS:
            meter_j = self._hardware.read_meter_j(session.connector)
            power_kw = (meter_j - session.sampled_j) / elapsed_ms
            session.sampled_j, session.sampled_ms = meter_j, self._link.wall_ms
            if abs(power_kw - session.told_kw) > 0.01 + 0.02 * abs(power_kw):
                self._tell_flow(session, power_kw)

    def _tell_flow(self, session: Session, power_kw: float) -> None:
        session.told_kw, number = power_kw, self._link.next_number()
        self._link.send(FLOW, WORLD, number, session.connector, power_kw, self._left_kwh(session))

    def _left_kwh(self, session: Session) -> float | None:
        if session.limit_kwh is None:
            return None
        moved_j = self._hardware.read_meter_j(session.connector) - session.read_j
        return max(0.0, session.limit_kwh - abs(self._emulated_kwh(moved_j)))

    def _emulated_kwh(self, energy_j: int) -> float:
        """Power means the same on both clocks, so energy scales with the run's speed."""
        return energy_j / JOULES_PER_KWH * self._link.speed
