"""Stand-ins for smart plugs, each with a load of 10 A. They report only when they would."""

import json
from math import inf

from tests.live.bridges.wallboxes import Wallbox


class Plug(Wallbox):
    def __init__(self, now):
        super().__init__(now)
        self.on, self.off_s = True, inf

    def offered_a(self):
        return 10 if self.on and self.now() < self.off_s else 0

    def on_connect(self):
        self.send(self.will[0], self.online_word, True)

    def on_message(self, topic, text):
        self.flow()
        self.commands.append((topic, text))
        self.obey(topic, text)

    def switch(self, on, for_s=inf):
        self.on, self.off_s = on, self.now() + for_s
        self.flow()

    def report(self, changed, due):
        pass


class Tasmota(Plug):
    base = "tasmota_1A2B3C"
    will, online_word = (f"tele/{base}/LWT", "Offline"), "Online"
    filters = (f"cmnd/{base}/#",)

    def obey(self, topic, text):
        match topic.rpartition("/")[2].lower(), text:
            case "power", "ON" | "OFF":
                self.switch(text == "ON")
            case "timedpower1", _:
                self.switch(True, int(text) / 1000)
            case "status", "10":
                energy = {"Total": round(self.lifetime_wh / 1000, 3), "Power": round(self.watts)}
                status = {"StatusSNS": {"Time": "2030-01-01T00:00:00", "ENERGY": energy}}
                return self.send(f"stat/{self.base}/STATUS10", json.dumps(status), False)
        return self.send(f"stat/{self.base}/POWER", "ON" if self.drawn_a else "OFF", False)


class Shelly(Plug):
    base = "shellyplusplugs-1a2b3c"
    will, online_word = (f"{base}/online", "false"), "true"
    filters = (f"{base}/command/switch:0",)
    errors = ()

    def obey(self, topic, text):
        word, _, seconds = text.partition(",")
        if word != "status_update":
            self.switch({"on": True, "off": False}[word], float(seconds or inf))
        status = {"id": 0, "output": bool(self.drawn_a), "apower": self.watts}
        status |= {"aenergy": {"total": round(self.lifetime_wh, 3)}}
        status |= {"errors": self.errors} if self.errors else {}
        self.send(f"{self.base}/status/switch:0", json.dumps(status), False)


class ShellyGen1(Plug):
    base = "shellies/shellyplug-s-1A2B3C"
    will, online_word = (f"{base}/online", "false"), "true"
    filters = f"{base}/relay/0/command", f"{base}/command"

    def obey(self, topic, text):
        if text != "update":
            self.switch({"on": True, "off": False}[text])
        self.send(f"{self.base}/relay/0", "on" if self.drawn_a else "off", False)
        self.send(f"{self.base}/relay/0/power", f"{self.watts:.2f}", False)
        self.send(f"{self.base}/relay/0/energy", str(round(60 * self.drawn_wh)), False)
