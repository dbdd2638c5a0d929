"""go-e over MQTT, by its API v2."""

from v2g_mqtt.live.bridges.gauge import number
from v2g_mqtt.live.bridges.mqtt.outlet import Command, TopicOutlet, parse_json

NEUTRAL, OFF, ON = 0, 1, 2  # Of `frc`.
PHASE_MODES = {1: 1, 3: 2}  # Of `psm`.
CHARGING = 2  # Of `car`.
TOTAL_POWER = 11  # In `nrg`.


class GoE(TopicOutlet):
    """A write is confirmed by the key's own topic. `success` does not say which write it means."""

    setting_keys = command_keys = ("psm", "amp", "frc")
    reading_keys = ("nrg", "eto", "car", "mcc", "amp/result", "frc/result", "psm/result")

    @property
    def confirmed(self) -> bool:
        return self.online and self._wanted(self.current_a).items() <= self._known.items()

    def _wanted(self, current_a: int | None) -> dict[str, int]:
        if current_a is None:
            return {"amp": self.settings.max_current_a, "frc": NEUTRAL}
        if not current_a:
            return {"frc": OFF}
        # Some models cannot switch phases, and have no such key.
        phases = {"psm": PHASE_MODES[self.settings.phases]} if "psm" in self._known else {}
        return phases | {"amp": current_a, "frc": ON}

    def _commands(self, current_a: int | None) -> list[Command]:
        wanted = self._wanted(current_a)
        held_a = self._known.get("amp")
        within = self.online and isinstance(held_a, int) and held_a <= self.settings.max_current_a
        phases_fit = wanted.pop("psm", None) in (None, self._known.get("psm"))
        if wanted["frc"] != OFF and not (within and phases_fit):
            # It stays off until it has shown that it took the limits.
            wanted = {"frc": OFF} | self._wanted(current_a) | {"frc": OFF}
        return [(key, str(value)) for key, value in wanted.items()]

    def _will(self) -> Command:
        safe_a = self.safe_current_a
        if safe_a:
            return "amp", str(safe_a)
        return "frc", str(NEUTRAL if safe_a is None else OFF)

    def _read(self, key: str, payload: bytes) -> bool:
        match key:
            case "nrg":
                figures = parse_json(payload)
                if not isinstance(figures, list) or len(figures) <= TOTAL_POWER:
                    raise ValueError("a list with no total power")
                self._measure(number(figures[TOTAL_POWER], least=-1000) / 1000)
            case "eto":
                self.gauge.read_register(number(payload) / 1000)
            case "car":
                self._note_charging(parse_json(payload) == CHARGING)
            case "mcc":
                return parse_json(payload) is True
            case _ if key.endswith("/result") and payload != b"success":
                self.warn(f"refuses to set {key.partition('/')[0]}; allow MQTT writes in its app")
        return True
