"""Stand-ins for OCPP chargers. They work out their profiles as the standard lays down.

`send(action, payload)` makes a call. `on_call` answers one: with a payload, with an error's code,
or with None for silence.
"""

from datetime import UTC, datetime

from tests.live.bridges.wallboxes import OWN_CURRENT_A, VOLTS, Wallbox

ENERGY, POWER = "Energy.Active.Import.Register", "Power.Active.Import"


class ProfileBox(Wallbox):
    epoch_s = 0.0  # What `now` counts from.
    clock_ahead_s = 0.0
    rate_unit = "Current"
    smart = True
    report_s = 60  # Until it is configured.

    def __init__(self, now):
        super().__init__(now)
        self.profiles = {}  # By id: the profile, its schedule, and when it came.
        self.started = False
        self.started_s = 0.0
        self.transaction = None
        self._status = None

    @property
    def actions(self):
        return [action for action, _ in self.commands]

    def its_time_s(self):
        return self.epoch_s + self.now() + self.clock_ahead_s

    def stamp(self, ago_s=0):
        return datetime.fromtimestamp(int(self.its_time_s() - ago_s), UTC).isoformat()

    def age_s(self, profile, schedule, came_s):
        if profile["chargingProfileKind"] == "Absolute":
            return self.its_time_s() - datetime.fromisoformat(schedule["startSchedule"]).timestamp()
        return self.now() - (
            came_s if profile["chargingProfileKind"] == "Dynamic" else self.started_s
        )

    def period(self):
        """The one in force, and the watts or amperes in one ampere."""
        ranked = sorted(
            self.profiles.values(),
            key=lambda one: (one[0]["chargingProfilePurpose"] == "TxProfile", one[0]["stackLevel"]),
        )
        for profile, schedule, came_s in reversed(ranked):
            age_s = self.age_s(profile, schedule, came_s)
            begun = [
                one for one in schedule["chargingSchedulePeriod"] if one["startPeriod"] <= age_s
            ]
            if begun and age_s < schedule.get("duration", float("inf")):
                phases = begun[-1].get("numberPhases", self.phases)
                return begun[-1], VOLTS * phases if schedule["chargingRateUnit"] == "W" else 1
        return {"limit": OWN_CURRENT_A}, 1

    def offered_a(self):
        if not self.started:
            return 0
        period, per_a = self.period()
        if period.get("operationMode") == "CentralSetpoint":
            assert period["dischargeLimit"] <= period["setpoint"] < 0
            return period["setpoint"] / per_a
        return limit_a if (limit_a := period["limit"] / per_a) >= 6 else 0

    def verdict(self, profile, schedule):
        if not self.smart:
            return "NotSupported"
        unit = {"Current": "A", "Power": "W"}.get(self.rate_unit, schedule["chargingRateUnit"])
        for_another = profile.get("transactionId", self.transaction) != self.transaction
        lacks_start = (profile["chargingProfileKind"] == "Absolute") != (
            "startSchedule" in schedule
        )
        wrong = schedule["chargingRateUnit"] != unit or for_another or lacks_start
        return "Rejected" if wrong else "Accepted"

    def set_profile(self, profile_id, profile, schedule):
        if (status := self.verdict(profile, schedule)) == "Accepted":
            self.profiles[profile_id] = profile, schedule, self.now()
        return {"status": status}

    def clear_profile(self, profile_id):
        return {"status": "Accepted" if self.profiles.pop(profile_id, None) else "Unknown"}

    def drop_transaction(self):
        self.flow()
        self.started, self.transaction = False, None
        self.profiles = {
            number: one for number, one in self.profiles.items() if "transactionId" not in one[0]
        }

    def on_call(self, action, payload):
        self.flow()
        self.commands.append((action, payload))
        return self.handle(action, payload)

    def on_answer(self, answer):
        pass


class OcppBox(ProfileBox):
    version = "1.6"
    boot = {"chargePointVendor": "Acme", "chargePointModel": "One"}  # noqa: RUF012
    idle_status = "Preparing"

    def on_connect(self):
        if self.boot:
            self.send("BootNotification", self.boot)
        self._status = None
        self.report(True, False)

    def on_answer(self, answer):
        self.transaction = answer.get("transactionId", self.transaction)

    def handle(self, action, payload):
        match action:
            case "GetConfiguration":
                keys = {
                    "ChargingScheduleAllowedChargingRateUnit": self.rate_unit,
                    "ChargeProfileMaxStackLevel": "8",
                }
                found = [{"key": k, "readonly": True, "value": v} for k, v in keys.items()]
                return {"configurationKey": found}
            case "ChangeConfiguration" if payload["key"] == "MeterValueSampleInterval":
                self.report_s = int(payload["value"])
            case "SetChargingProfile":
                profile = payload["csChargingProfiles"]
                number, schedule = profile["chargingProfileId"], profile["chargingSchedule"]
                return self.set_profile(number, profile, schedule)
            case "ClearChargingProfile":
                return self.clear_profile(payload["id"])
            case "TriggerMessage" if payload["requestedMessage"] == "MeterValues":
                self.send_samples(self.samples())
            case "TriggerMessage":
                self._status = None
            case "RemoteStartTransaction" if not self.started:
                self.start(payload["idTag"])
            case "RemoteStopTransaction" if payload["transactionId"] == self.transaction:
                self.stop("Remote")
        return {"status": "Accepted"}

    def register_wh(self):
        return round(self.lifetime_wh)

    def start(self, id_tag):
        self.flow()
        self.started, self.started_s = True, self.now()
        start = {"meterStart": self.register_wh(), "timestamp": self.stamp()}
        self.send("StartTransaction", {"connectorId": 1, "idTag": id_tag, **start})

    def stop(self, reason):
        stop = {"transactionId": self.transaction, "reason": reason, "timestamp": self.stamp()}
        self.drop_transaction()
        self.send("StopTransaction", stop | {"meterStop": self.register_wh()})
        self.idle_status = "Finishing"

    def status(self):
        word = "Charging" if self.drawn_a else "SuspendedEVSE" if self.started else self.idle_status
        return {"connectorId": 1, "errorCode": "NoError", "status": word}

    def report(self, changed, due):
        if (status := self.status()) != self._status:
            self._status = status
            self.send("StatusNotification", status)
        if due and self.started:
            self.send_samples(self.samples())
        elif due:
            self.send("Heartbeat", {})

    def samples(self):
        return [
            {"value": str(self.register_wh())},
            {"value": str(self.watts / 1000), "measurand": POWER, "unit": "kW"},
        ]

    def send_samples(self, samples, ago_s=0, **others):
        entry = {"timestamp": self.stamp(ago_s), "sampledValue": samples}
        transaction = {"transactionId": self.transaction} if self.transaction else {}
        self.send("MeterValues", {"connectorId": 1, "meterValue": [entry]} | transaction | others)


class Ocpp201Box(ProfileBox):
    """Its transaction lasts from the card to the stop, and it measures only energy by default."""

    version = "2.0.1"
    rate_unit = "A,W"
    needs = None
    evse = {"id": 1, "connectorId": 1}  # noqa: RUF012

    def __init__(self, now):
        super().__init__(now)
        self.measurands = [ENERGY]
        self.exported_wh = 0.0
        self.events = self.transactions = 0

    def flow(self):
        before_wh = self.drawn_wh
        super().flow()
        self.exported_wh += max(0.0, before_wh - self.drawn_wh)

    def on_connect(self):
        charger = {"vendorName": "Acme", "model": "Two"}
        self.send("BootNotification", {"reason": "PowerUp", "chargingStation": charger})
        self.send_status()

    def send_status(self, status="Occupied", evse=1):
        place = {"evseId": evse, "connectorId": evse, "timestamp": self.stamp()}
        self.send("StatusNotification", place | {"connectorStatus": status})

    def variables(self):
        units = {"Current": "A", "Power": "W"}.get(self.rate_unit, self.rate_unit)
        return {"RateUnit": units, "ProfileStackLevel": "8"}

    def get_variable(self, wanted):
        if (value := self.variables().get(wanted["variable"]["name"])) is None:
            return wanted | {"attributeStatus": "UnknownVariable"}
        return wanted | {"attributeStatus": "Accepted", "attributeValue": value}

    def set_variable(self, name, value):
        if name == "TxUpdatedInterval":
            self.report_s = int(value)
        elif name == "TxUpdatedMeasurands":
            if not set(value.split(",")) <= self.values().keys():
                return "Rejected"
            self.measurands = value.split(",")
        return "Accepted"

    def handle(self, action, payload):
        match action:
            case "GetVariables":
                return {
                    "getVariableResult": list(map(self.get_variable, payload["getVariableData"]))
                }
            case "SetVariables":
                (entry,) = payload["setVariableData"]
                status = self.set_variable(entry["variable"]["name"], entry["attributeValue"])
                result = {key: entry[key] for key in ("component", "variable")}
                return {"setVariableResult": [result | {"attributeStatus": status}]}
            case "SetChargingProfile":
                profile = payload["chargingProfile"]
                return self.set_profile(profile["id"], profile, *profile["chargingSchedule"])
            case "ClearChargingProfile":
                return self.clear_profile(payload["chargingProfileId"])
            case "TriggerMessage":
                return {
                    "status": "Accepted"
                    if self.trigger(payload["requestedMessage"])
                    else "Rejected"
                }
            case "RequestStartTransaction" if not self.started:
                self.start()
            case "RequestStopTransaction" if payload["transactionId"] == self.transaction:
                self.event("Ended", stoppedReason="Remote")
                self.drop_transaction()
        return {"status": "Accepted"}

    def trigger(self, message):
        if message == "StatusNotification":
            self.send_status()
        elif message == "MeterValues":
            self.send("MeterValues", {"evseId": 1, "meterValue": self.meter_value()})
        elif self.started:
            self.event("Updated")
        return self.started or message != "TransactionEvent"

    def start(self):
        self.transactions += 1
        self.started, self.started_s, self.transaction = True, self.now(), f"t-{self.transactions}"
        self.event("Started")
        self.state_needs()

    def state_needs(self):
        if self.needs:
            self.send("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": self.needs})

    def values(self):
        return {
            ENERGY: round(self.lifetime_wh + self.exported_wh),
            "Energy.Active.Export.Register": round(5000 + self.exported_wh),
            POWER: max(0.0, self.watts),
            "Power.Active.Export": max(0.0, -self.watts),
        }

    def meter_value(self, ago_s=0):
        samples = [{"measurand": name, "value": self.values()[name]} for name in self.measurands]
        return [{"timestamp": self.stamp(ago_s), "sampledValue": samples}]

    def event(self, kind, **info):
        state = "Charging" if self.drawn_a else "SuspendedEVSE"
        info = {"transactionId": self.transaction, "chargingState": state} | info
        if kind == "Ended":
            info["chargingState"] = "EVConnected"
        self.events += 1
        head = {"eventType": kind, "triggerReason": "Trigger", "seqNo": self.events}
        body = {
            "timestamp": self.stamp(),
            "transactionInfo": info,
            "meterValue": self.meter_value(),
        }
        self.send(
            "TransactionEvent", head | body | ({"evse": self.evse} if kind == "Started" else {})
        )

    def report(self, changed, due):
        if due and self.started:
            self.event("Updated")
        elif due:
            self.send("Heartbeat", {})


class Ocpp21Box(Ocpp201Box):
    version = "2.1"
    needs = {"requestedEnergyTransfer": "AC_BPT"}  # noqa: RUF012
