"""A central system for one charger. Each connection brings its own version of OCPP."""

from collections.abc import Callable
from functools import partial
from math import inf
from uuid import uuid4

from v2g_mqtt.clock.clock import Alarm, OnAlarm, Scheduler
from v2g_mqtt.live.bridges.figures import quoted
from v2g_mqtt.live.bridges.ocpp.connector_state import REASONS, ConnectorState
from v2g_mqtt.live.bridges.ocpp.dialect import Dialect, SetupStep
from v2g_mqtt.live.bridges.ocpp.fields import Payload, table
from v2g_mqtt.live.bridges.ocpp.peer import Answer, Call, OcppRequest, Peer
from v2g_mqtt.live.bridges.ocpp.profiles import Abilities
from v2g_mqtt.live.bridges.ocpp.steering import Steering
from v2g_mqtt.live.bridges.ocpp.v2 import Ocpp2
from v2g_mqtt.live.bridges.ocpp.v16 import Ocpp16
from v2g_mqtt.live.bridges.outlet import Outlet
from v2g_mqtt.live.bridges.settings import BridgeSettings
from v2g_mqtt.pipes import Endpoint, Pipe, Server

_SHORTEST_FLOW_S = 0.1  # On the wall.


class OcppOutlet(Outlet):
    """It is also the server at the far end of the charger's emulated link."""

    def __init__(
        self,
        settings: BridgeSettings,
        clock: Scheduler,
        speed: float,
        tell: Callable[[str], None],
        utc_s: Callable[[], float],
    ) -> None:
        super().__init__(settings, clock, speed, tell)
        self._peer: Peer | None = None
        self._limit_reached = Alarm(clock, OnAlarm(self._spread_news))
        self._state = ConnectorState(self, utc_s)
        self._speak("1.6")

    @property
    def confirmed(self) -> bool:
        return self.online and self._steering.confirmed

    @property
    def server(self) -> Server:
        return self

    @property
    def description(self) -> str:
        model = f", as {quoted(self._state.model)}" * bool(self._state.model)
        return f"OCPP {self._dialect.version}{model}"

    def release_bytes(self) -> bytes:
        return b"".join(call.encode(str(uuid4())) for call in self._steering.release_calls())

    def accept(self, pipe: Pipe) -> Endpoint:
        if self._peer:
            self._peer.pipe.close()
        self._peer = Peer(pipe, self.clock, self.speed, self)
        return self._peer

    def on_version(self, version: str) -> None:
        if version != self._dialect.version:
            self._state.end()  # Its name means nothing in the other version.
            self._speak(version)
        self._begin()

    def on_heard(self) -> None:
        self._hear()

    def on_lost(self) -> None:
        self._peer = None
        self._lose()

    def answer(self, call: Call) -> Payload | None:
        if call.action == "BootNotification" and self._peer:
            self._peer.give_up()
            self._peer.version = self._version_of_boot(call.payload)
            self.on_version(self._peer.version)
        answer = self._dialect.answer(call, "Blocked" if self._steering.unfit else "Accepted")
        if call.action == "NotifyEVChargingNeeds":
            self._steering.note_needs()
        return answer

    def _version_of_boot(self, boot: Payload) -> str:
        """What it speaks counts for more than what it offered, if it offered anything."""
        agreed = self._dialect.version
        if "chargePointVendor" in boot:
            spoken = "1.6"
        else:
            spoken = "2.0.1" if "chargingStation" in boot and agreed == "1.6" else agreed
        if spoken != agreed:
            self.warn(
                f"speaks OCPP {spoken} on a connection for {agreed}, and was answered in kind"
            )
        return spoken

    def _speak(self, version: str) -> None:
        dialect = Ocpp16 if version == "1.6" else Ocpp2
        self._dialect: Dialect = dialect(version, self._state, self.settings)
        self._adopt(Abilities())
        self._begin()

    def _adopt(self, abilities: Abilities) -> None:
        self._abilities = abilities
        self._steering = Steering(self, self._state, self._dialect, abilities)

    def _begin(self) -> None:
        """After a restart or a new connection, nothing is known to hold."""
        self._asked = False
        self._setup_steps = list(self._dialect.set_up())
        self._poll_call: Call | None = None
        self._steering.forget()

    def _command(self) -> None:
        peer = self._peer
        if peer and peer.version and not peer.busy and (request := self._next_request()):
            peer.send(request)

    def _next_request(self) -> OcppRequest | None:
        if not self._asked:
            self._asked = True
            return OcppRequest(self._dialect.ask_abilities(), self._on_abilities)
        if request := self._steering.next_request():
            return request
        if self._poll_call:
            call, self._poll_call = self._poll_call, None
            return OcppRequest(call)
        if self._setup_steps and not self.order.final:
            step = self._setup_steps.pop(0)
            return OcppRequest(step.calls[0], partial(self._on_setup_answer, step))
        return None

    def _on_abilities(self, answer: Answer) -> None:
        abilities = self._dialect.read_abilities(table(answer.payload))
        if abilities not in (self._abilities, Abilities()):  # What was learnt of it stays.
            self._adopt(abilities)

    def _on_setup_answer(self, step: SetupStep, answer: Answer) -> None:
        if answer.accepted:
            return
        if step.calls[1:] and not answer.silent:
            self._setup_steps.insert(0, step._replace(calls=step.calls[1:]))
        elif step.setting:
            status = quoted(answer.status) if answer.status else "no answer"
            self.warn(f"did not change {step.setting} ({status}), so its readings are asked for")

    def _repeat(self) -> None:
        if self.confirmed:  # Otherwise the steering is at work already.
            self._steering.forget()

    def _poll(self, attempt: int) -> bool:
        self._poll_call = call = self._dialect.poll(attempt) if self.online else None
        self._command()
        return call is not None

    def _judge(self) -> None:
        super()._judge()
        if self.online:
            self._steering.watch()

    def _why_idle(self) -> str:
        state = self._state
        return "it was stopped by hand" if state.stopped_by_hand else REASONS[state.phase]

    def _feasible(self, power_kw: float) -> float:
        state, version = self._state, self._dialect.version
        if power_kw < 0 and version != "2.1":
            if self.online:
                self.warn(
                    f"speaks OCPP {version}, which cannot discharge, and paused when asked to"
                )
            return 0.0
        allowed_kw = state.needs.allow_kw(power_kw)
        if allowed_kw != power_kw:
            verb = "gives" if power_kw < 0 else "takes"
            self.warn(f"has a car that {verb} {abs(allowed_kw):g} of {abs(power_kw):g} kW", verb)
        if not allowed_kw:
            return 0.0
        left_s = state.needs.allow_s(allowed_kw, state.counted_kwh, state.its_time_s)
        if left_s < _SHORTEST_FLOW_S:
            limit = "may not be discharged further" if allowed_kw < 0 else "is full"
            self.warn(f"paused, since its car says that it {limit}")
        elif self.exports_more_than(self.settings.max_discharge_kw) and allowed_kw < 0:
            self.warn("gave more than --max-discharge-kw, so the discharge was ended")
        else:
            self._limit_reached.set(self.clock.now_s + left_s * self.speed)
            return allowed_kw
        self._wish = 0.0, inf  # For good, or the meter's rounding would switch it on and off.
        return 0.0
