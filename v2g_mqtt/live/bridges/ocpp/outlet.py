"""A central system for one OCPP 1.6J charger. It steers connector 1 with one charging profile."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from math import ceil, inf
from typing import NamedTuple

from v2g_mqtt.clock.clock import Scheduler
from v2g_mqtt.live.bridges.gauge import number
from v2g_mqtt.live.bridges.ocpp.peer import Payload, Peer, call_bytes
from v2g_mqtt.live.bridges.ocpp.samples import ENERGY, POWER, Sample, counts_in_kwh, read_sample
from v2g_mqtt.live.bridges.outlet import Outlet
from v2g_mqtt.live.bridges.settings import BridgeSettings
from v2g_mqtt.pipes import Endpoint, Pipe

CONNECTOR = 1
PROFILE_ID = 2407
ID_TAG = "v2g-mqtt"

# On the wall.
CALL_TIMEOUT_S = 30.0
HEARTBEAT_S = 30
LEASE_S = 120.0  # The charger falls to its safe current unless the profile is renewed.
BACKDATE_S = 600  # So that a profile holds at once on a charger whose clock is slow.

_UNITS, _TOP_LEVEL = "ChargingScheduleAllowedChargingRateUnit", "ChargeProfileMaxStackLevel"
_SET_UP: tuple[tuple[str, Payload], ...] = (
    ("ChangeConfiguration", {"key": "MeterValuesSampledData", "value": f"{ENERGY},{POWER}"}),
    ("ChangeConfiguration", {"key": "MeterValueSampleInterval", "value": "5"}),
    ("TriggerMessage", {"requestedMessage": "StatusNotification", "connectorId": CONNECTOR}),
)
_NOTED = {"DiagnosticsStatusNotification", "FirmwareStatusNotification"}


class _Order(NamedTuple):
    current_a: int | None
    until_s: float
    final: bool


class Ocpp16(Outlet):
    """It is also the server at the far end of the charger's emulated link."""

    def __init__(
        self, settings: BridgeSettings, clock: Scheduler, speed: float, tell: Callable[[str], None]
    ) -> None:
        super().__init__(settings, clock, speed, tell)
        self._peer: Peer | None = None
        self._in_watts = self._refuses = self._waiting_car = False
        self._stack_level = self._transactions = 0
        self._transaction: int | None = None
        self._sample = Sample("", None, None)
        self._begin()

    @property
    def confirmed(self) -> bool:
        return self.online and self._held == self._order and self.clock.now_s < self._renew_s

    def release_bytes(self) -> bytes:
        return call_bytes(*self._call_for(_Order(self.safe_current_a, inf, final=True)))

    def accept(self, pipe: Pipe) -> Endpoint:
        if self._peer:
            self._peer.pipe.close()
        self._peer = Peer(pipe, self.clock, CALL_TIMEOUT_S * self.speed, self)
        self._begin()
        return self._peer

    def on_heard(self) -> None:
        self._hear()

    def on_lost(self) -> None:
        self._peer = None
        self._lose()

    def answer(self, action: str, payload: Payload) -> Payload | None:
        # A charger that takes no limit must not charge.
        permit = {"idTagInfo": {"status": "Blocked" if self._refuses else "Accepted"}}
        try:
            self._note(action, payload)
        except ValueError as error:
            self.on_malformed(f"{str(error)[:80]}, in a {action}")
        match action:
            case "BootNotification":
                return {"status": "Accepted", "currentTime": _stamp(), "interval": HEARTBEAT_S}
            case "Heartbeat":
                return {"currentTime": _stamp()}
            case "Authorize":
                return permit
            case "StartTransaction":
                return permit | {"transactionId": self._transactions}
            case "DataTransfer":
                return {"status": "UnknownVendorId"}
            case "StatusNotification" | "MeterValues" | "StopTransaction":
                return {}
        return {} if action in _NOTED else None

    @property
    def _order(self) -> _Order:
        return _Order(self.current_a, self.until_s, self.released)

    def _begin(self) -> None:
        """After a restart or a new connection, nothing is known to hold."""
        self._held: _Order | None = None
        self._tried: _Order | None = None
        self._renew_s = self._steer_s = -inf
        self._asked = False
        self._set_up = list(_SET_UP)

    def _note(self, action: str, payload: Payload) -> None:
        ours = payload.get("connectorId") == CONNECTOR
        match action:
            case "BootNotification" if self._peer:
                self._peer.give_up()
                self._begin()
            case "StatusNotification" if ours:
                self._waiting_car = payload["status"] == "Preparing"
                self._note_charging(payload["status"] == "Charging")
            case "StartTransaction":
                self._transactions += 1
                if ours:
                    self._transaction = self._transactions
                    self.gauge.read_register(number(payload["meterStart"]) / 1000)
            case "StopTransaction" if payload["transactionId"] == self._transaction:
                self._transaction = None
                self._note_charging(False)
                self.gauge.read_register(number(payload["meterStop"]) / 1000)
            case "MeterValues" if ours:
                self._transaction = payload.get("transactionId", self._transaction)
                for entry in payload["meterValue"]:
                    self._note_sample(read_sample(entry["timestamp"], entry["sampledValue"]))

    def _note_sample(self, sample: Sample) -> None:
        if counts_in_kwh(self._sample, sample):
            self.warn("labels its energy Wh and counts it in kWh, which is how it was read")
            self.gauge.register_scale = 1000
        self._sample = sample
        if sample.register_kwh is not None:
            self.gauge.read_register(sample.register_kwh)
        if sample.power_kw is not None:
            self._measure(sample.power_kw)

    def _command(self) -> None:
        peer, order = self._peer, self._order
        if peer is None or peer.busy:
            return
        if not self._asked:
            self._asked = True
            peer.call("GetConfiguration", {"key": [_UNITS, _TOP_LEVEL]}, self._on_configuration)
        elif order != self._tried:
            self._tried, self._held = order, None
            peer.call(*self._call_for(order), partial(self._on_verdict, order, self.clock.now_s))
        elif self._set_up and not self.released:
            peer.call(*self._set_up.pop(0))
        elif self.clock.now_s >= self._steer_s:
            self._steer_transaction(peer)

    def _repeat(self) -> None:
        if not (self._peer and self._peer.busy):
            self._tried = None

    def _steer_transaction(self, peer: Peer) -> None:
        if self._refuses and self._transaction is not None:
            peer.call("RemoteStopTransaction", {"transactionId": self._transaction})
        elif self.confirmed and self.current_a and self._waiting_car and self._transaction is None:
            peer.call("RemoteStartTransaction", {"connectorId": CONNECTOR, "idTag": ID_TAG})
        else:
            return
        self._steer_s = self.clock.now_s + CALL_TIMEOUT_S * self.speed

    def _on_configuration(self, answer: Payload) -> None:
        keys = {one["key"]: one.get("value", "") for one in answer.get("configurationKey", ())}
        self._in_watts = keys.get(_UNITS, "").strip().lower() in ("power", "w")
        level = keys.get(_TOP_LEVEL, "")
        self._stack_level = int(level) if level.isdecimal() else 0  # Above any left-over profile.

    def _on_verdict(self, order: _Order, sent_s: float, answer: Payload) -> None:
        # `Unknown` says that there was no profile to clear.
        self._refuses = answer.get("status") not in ("Accepted", "Unknown")
        if self._refuses:
            self.warn("refuses charging profiles, so it was not allowed to charge")
            self._asked = False  # It may have left the question of its unit unanswered.
        else:
            self._held = order
            self._renew_s = inf if order.final else sent_s + LEASE_S / 2 * self.speed

    def _call_for(self, order: _Order) -> tuple[str, Payload]:
        if order.current_a is None:
            return "ClearChargingProfile", {"id": PROFILE_ID}
        periods = [self._period(0, order.current_a)]
        safe_a = self.settings.max_current_a if self.safe_current_a is None else self.safe_current_a
        if not order.final and safe_a != order.current_a:
            lease_s = min(max(0.0, order.until_s - self.clock.now_s) / self.speed, LEASE_S)
            periods.append(self._period(BACKDATE_S + ceil(lease_s) + 1, safe_a))
        profile = {
            "chargingProfileId": PROFILE_ID,
            "stackLevel": self._stack_level,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
            "chargingSchedule": {
                "startSchedule": _stamp(-BACKDATE_S),
                "chargingRateUnit": "W" if self._in_watts else "A",
                "chargingSchedulePeriod": periods,
            },
        }
        return "SetChargingProfile", {"connectorId": CONNECTOR, "csChargingProfiles": profile}

    def _period(self, start_s: int, current_a: int) -> Payload:
        settings = self.settings
        watts = int(current_a * settings.voltage_v * settings.phases)
        limit = watts if self._in_watts else current_a
        return {"startPeriod": start_s, "limit": limit, "numberPhases": settings.phases}


def _stamp(offset_s: float = 0.0) -> str:
    return f"{datetime.now(UTC) + timedelta(seconds=offset_s):%Y-%m-%dT%H:%M:%SZ}"
