// A charging station on npm's ocpp-rpc, which refuses any message that breaks the schemas.
// Usage: node station.js PORT VERSION PASSWORD. Its last line gives its meter and its errors.
const { RPCClient, createValidator } = require("ocpp-rpc");

const [port, version, password] = process.argv.slice(2);

// The package's own names for the schemas of 2.1 are not those that it looks up.
const schemas21 = require("ocpp-rpc/lib/schemas/ocpp2_1.json").map((schema) => ({
  ...schema,
  $id: schema.$id.replace(/Request$/, ".req").replace(/Response$/, ".conf"),
}));
const client = new RPCClient({
  endpoint: `ws://127.0.0.1:${port}`,
  identity: "SN-0042",
  password,
  protocols: [`ocpp${version}`],
  strictMode: true,
  strictModeValidators: version === "2.1" ? [createValidator("ocpp2.1", schemas21)] : [],
  reconnect: false,
});

const meter = { importWh: 0, exportWh: 0, leastW: 0, errors: [] };
const profiles = new Map();
let [transactionId, seqNo, watts, countedMs] = [null, 0, 0, Date.now()];

const note = (error) => meter.errors.push(String(error));
const call = (action, payload) => client.call(action, payload).catch(() => {});
const timestamp = () => new Date().toISOString();

function orderedWatts() {
  const rank = (profile) => (profile.chargingProfilePurpose === "TxProfile" ? 0 : 1);
  for (const profile of [...profiles.values()].sort((a, b) => rank(a) - rank(b))) {
    const [schedule] = profile.chargingSchedule;
    const ageS = (Date.now() - Date.parse(schedule.startSchedule)) / 1000;
    const period = schedule.chargingSchedulePeriod.findLast((one) => one.startPeriod <= ageS);
    if (period && !(ageS >= schedule.duration)) {
      const perUnit = schedule.chargingRateUnit === "W" ? 1 : 230 * (period.numberPhases ?? 3);
      return (period.setpoint ?? period.limit) * perUnit;
    }
  }
  return 22000;
}

function meterValue() {
  const values = {
    "Energy.Active.Import.Register": 70000 + meter.importWh,
    "Energy.Active.Export.Register": 9000 + meter.exportWh,
    "Power.Active.Import": Math.max(0, watts),
    "Power.Active.Export": Math.max(0, -watts),
  };
  const sampledValue = Object.entries(values).map(([measurand, value]) => ({ measurand, value }));
  return [{ timestamp: timestamp(), sampledValue }];
}

function event(eventType, triggerReason) {
  return call("TransactionEvent", {
    eventType,
    triggerReason,
    timestamp: timestamp(),
    seqNo: seqNo++,
    evse: { id: 1, connectorId: 1 },
    transactionInfo: { transactionId, chargingState: watts ? "Charging" : "SuspendedEVSE" },
    meterValue: meterValue(),
  });
}

function flow() {
  const wh = (watts * (Date.now() - countedMs)) / 3.6e6;
  meter[wh > 0 ? "importWh" : "exportWh"] += Math.abs(wh);
  countedMs = Date.now();
  const before = watts;
  watts = transactionId ? orderedWatts() : 0;
  meter.leastW = Math.min(meter.leastW, watts);
  if (watts !== before) event("Updated", "ChargingStateChanged");
}

async function start() {
  transactionId = "one";
  await event("Started", "RemoteStart");
  if (version === "2.1") {
    const v2xChargingParameters = { maxDischargePower: 11000, evMinV2XEnergyRequest: -20000 };
    const chargingNeeds = { requestedEnergyTransfer: "AC_BPT", v2xChargingParameters };
    await call("NotifyEVChargingNeeds", { evseId: 1, chargingNeeds });
  }
}

const results = (entries, more) =>
  entries.map(({ component, variable }) => ({ component, variable, ...more }));
const handlers = {
  GetVariables: ({ getVariableData }) => ({
    getVariableResult: results(getVariableData, { attributeStatus: "UnknownVariable" }),
  }),
  SetVariables: ({ setVariableData }) => ({
    setVariableResult: results(setVariableData, { attributeStatus: "Accepted" }),
  }),
  SetChargingProfile: ({ chargingProfile }) => void profiles.set(chargingProfile.id, chargingProfile),
  ClearChargingProfile: ({ chargingProfileId }) => void profiles.delete(chargingProfileId),
  RequestStartTransaction: () => void setImmediate(start),
  NotifyAllowedEnergyTransfer: () => {},
  TriggerMessage: () => void call("MeterValues", { evseId: 1, meterValue: meterValue() }),
};
for (const [action, handler] of Object.entries(handlers)) {
  client.handle(action, ({ params }) => handler(params) ?? { status: "Accepted" });
}
client.handle(({ method }) => void note(`no handler for ${method}`));
client.on("strictValidationFailure", ({ error }) => note(error));
client.on("badMessage", ({ error }) => note(error));
client.on("close", () => {
  console.log(JSON.stringify(meter));
  process.exit();
});

client.connect().then(async () => {
  await call("BootNotification", { reason: "PowerUp", chargingStation: { vendorName: "A", model: "B" } });
  const status = { evseId: 1, connectorId: 1, connectorStatus: "Occupied", timestamp: timestamp() };
  await call("StatusNotification", status);
  setInterval(flow, 20);
  setInterval(() => transactionId && event("Updated", "MeterValuePeriodic"), 1000);
  console.log("booted");
});
