"""Stand-ins for chargers that speak MQTT, with a car that takes all that it is offered.

They have no I/O: `now` gives seconds on the wall, `send` takes what they say, and `tick` is
called once a second or more.
"""

import json

VOLTS = 230
OWN_CURRENT_A = 32


class Wallbox:
    phases = 1
    report_s = 5  # Of the energy register.

    def __init__(self, now):
        self.now = now
        self.send = lambda *_: None
        self.history = []  # Each (time, current) since the first command.
        self.commands = []
        self.lifetime_wh = 1_234_000.0
        self.drawn_wh = self.drawn_a = self._reported_a = 0.0
        self._ticked_s = self._reported_s = now()

    @property
    def currents(self):
        return [amps for _, amps in self.history]

    @property
    def watts(self):
        return self.drawn_a * VOLTS * self.phases

    def flow(self):
        """Count the energy so far, and follow the offer."""
        energy_wh = self.watts * (self.now() - self._ticked_s) / 3600
        self._ticked_s = self.now()
        self.drawn_wh += energy_wh
        self.lifetime_wh += energy_wh
        self.drawn_a = self.offered_a() if self.commands else 0
        if self.commands and self.currents[-1:] != [self.drawn_a]:
            self.history.append((self.now(), self.drawn_a))

    def tick(self):
        self.flow()
        changed, self._reported_a = self.drawn_a != self._reported_a, self.drawn_a
        due = changed or self.now() - self._reported_s >= (self.report_s if self.drawn_a else 30)
        if due:
            self._reported_s = self.now()
        self.report(changed, due)


class OpenEvse(Wallbox):
    base = "openevse-1a2b"
    will = "openevse/announce/1a2b", '{"state":"disconnected"}'
    zero_amp = True

    def __init__(self, now):
        super().__init__(now)
        self.claim, self.override = {}, {}
        self.session_start_wh = 0.0

    @property
    def filters(self):
        return [f"{self.base}/{key}" for key in ("claim/set", "override/set", "rapi/in/#")]

    def offered_a(self):
        held = self.claim | self.override
        if held.get("state") == "disabled":
            return 0
        return max(6, min(held.get("charge_current", OWN_CURRENT_A), held.get("max_current", 80)))

    def on_connect(self):
        self.send(self.will[0], json.dumps({"state": "connected", "mqtt": self.base}), True)
        self.acknowledge()
        self.report(True, True)

    def on_message(self, topic, text):
        if topic == f"{self.base}/claim/set" and text:
            self.flow()
            self.commands.append(text)
            before, self.claim = (
                self.claim,
                {} if text == "release" else self.claim | json.loads(text),
            )
            if self.claim != before:
                self.acknowledge()
            self.tick()

    def replug(self):
        self.flow()
        self.session_start_wh = self.drawn_wh
        self.say("session_energy", 0)
        if self.claim.get("auto_release"):
            self.claim = {}
            self.acknowledge()

    def acknowledge(self):
        for key in ("claim", "override"):
            self.say(key, json.dumps(getattr(self, key) or {"state": "null"}), retain=True)

    def report(self, changed, due):
        if due:
            self.say("state", 3 if self.drawn_a else 254)
            self.say("voltage", VOLTS)
            self.report_energy()
        if self.drawn_a or (due and self.zero_amp):
            self.say("amp", round(self.drawn_a * 1000))
            self.say("power", self.watts)

    def report_energy(self):
        self.say("session_energy", self.drawn_wh - self.session_start_wh)
        self.say("total_energy", self.lifetime_wh / 1000)

    def say(self, key, value, retain=False):
        self.send(f"{self.base}/{key}", str(value), retain)


class GoE(Wallbox):
    base = "go-eCharger/012345"
    will = None
    writable = True

    def __init__(self, now):
        super().__init__(now)
        self.keys = {"amp": OWN_CURRENT_A, "frc": 0, "psm": 0}

    @property
    def filters(self):
        return [f"{self.base}/+/set"]

    @property
    def phases(self):
        return 1 if self.keys["psm"] == 1 else 3

    def offered_a(self):
        return 0 if self.keys["frc"] == 1 else self.keys["amp"]

    def on_connect(self):
        for key, value in self.keys.items():
            self.say(key, value)
        self.say("fna", "garage")
        self.report(True, True)

    def on_message(self, topic, text):
        key = topic.split("/")[-2]
        if not text:
            return
        self.flow()
        self.commands.append((key, value := json.loads(text)))
        valid = type(value) is int and value in (range(6, 33) if key == "amp" else range(3))
        assert valid, (key, value)
        self.send(f"{self.base}/{key}/result", self.write(key, value), False)
        self.tick()

    def write(self, key, value):
        if not self.writable:
            return "mqtt is readonly"
        if self.keys[key] != value:
            self.keys[key] = value
            self.say(key, value)
        return "success"

    def report(self, changed, due):
        if changed:
            self.say("car", 2 if self.drawn_a else 4)
        if due:
            self.say("eto", round(self.lifetime_wh))
            self.say("wh", self.drawn_wh)
        amps = [self.drawn_a * (phase < self.phases) for phase in range(3)]
        watts = [VOLTS * one for one in amps]
        self.say("nrg", [VOLTS] * 3 + [0, *amps, *watts, 0, self.watts, 100, 100, 100, 0])

    def say(self, key, value):
        self.send(f"{self.base}/{key}", json.dumps(value), True)
