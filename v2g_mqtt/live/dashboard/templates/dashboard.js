// Polls the run and sends changes. Text enters the page only as text nodes.
const POLL_MS = 500;
const byId = (id) => document.getElementById(id);
const [conditions, routerSwitch] = [byId("conditions").elements, byId("switch").elements];
const WHOLE_MAP = { power: 1, x: 0, y: 0 };
let state, pixel, lens = WHOLE_MAP;

function element(tag, content, className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...[content].flat());
  return made;
}

function say(id, text) {
  Object.assign(byId(id), { textContent: text, hidden: !text });
}

async function ask(path, options = {}) {
  const headers = { Authorization: `Bearer ${encodeURIComponent(location.hash.slice(1))}` };
  const response = await fetch(path, { headers, ...options });
  if (!response.ok) throw new RangeError(await response.text());
  return response;
}

function explain(error) {
  return error instanceof RangeError ? `Refused: ${error.message}.` : "The run has ended, or cannot be reached.";
}

function showKey(id, entries) {
  byId(id).replaceChildren(...entries.map(([symbol, colour, text]) => {
    const swatch = element("i", symbol);
    swatch.style.color = colour;
    return element("span", [swatch, text]);
  }));
}

function showHeader() {
  const delay = state.samples.findLast((sample) => sample.delay_ms !== null)?.delay_ms;
  document.title = `${state.scenario} · v2g live`;
  say("scenario", state.scenario);
  say("about", `${state.title} · ${number(state.vehicles)} vehicles · ${state.model} network · ${state.speed}× speed`);
  say("time", clockTime(state.time_s));
  say("delivered", number(state.delivered));
  say("delay", delay === undefined ? "–" : `${number(delay)} ms`);
  say("lag", `${number(Math.round(Math.max(state.lag_ms, state.samples.at(-1)?.lag_ms ?? 0)))} ms`);
  byId("progress").value = state.time_s / state.duration_s || 0;
}

function showMap() {
  pixel = drawMap(byId("map"), state.nodes, lens);
  say("map-note", [
    state.model === "mesh" ? "A link is the first hop of a radio's latest route."
      : "On this network the router and the gateway have no real place.",
    "Scroll to zoom.",
    state.hidden ? `${number(state.hidden)} more are not drawn.` : "",
  ].join(" "));
}

// `readers` maps each series' name to the function that reads it from a sample.
function showChart(id, readers, whyEmpty) {
  const { samples, changes } = state;
  const series = Object.entries(readers).map(([name, read], index) => ({
    name,
    colour: id === "power" ? [GREEN, ORANGE][index] : COLOURS[index],
    points: samples.map((sample) => [sample.time_s, read(sample)]).filter((point) => point[1] != null),
  })).filter((one) => one.points.length);
  showKey(`${id}-key`, series.map((one) => ["━", one.colour, `${one.name} ${number(one.points.at(-1)[1])}`]));
  const span = [samples[0]?.time_s, samples.at(-1)?.time_s];
  drawChart(byId(id), series, span, changes.map((change) => change.time_s), whyEmpty);
}

function showCharts() {
  const names = Object.keys(state.samples.at(-1)?.prices ?? {});
  const prices = Object.fromEntries(names.map((name) => [name, (sample) => sample.prices[name]]));
  showChart("prices", prices, "No actor has recorded a price");
  showChart("power", { charging: (s) => s.charging_kw, discharging: (s) => s.discharging_kw }, "");
  showChart("delays", { mean: (s) => s.delay_ms, "95th percentile": (s) => s.delay_p95_ms }, "No recent message");
  showChart("lags", { lag: (s) => s.lag_ms }, "");
}

function showDevices() {
  byId("no-devices").hidden = state.devices.length > 0;
  byId("devices").replaceChildren(...state.devices.map((device) => element("tr", [
    ...[device.name, device.label, device.role].map((text) => element("td", text, "left")),
    element("td", device.online ? "online" : "offline", `left ${device.online ? "better" : "worse"}`),
    element("td", device.power_kw === null ? "–" : number(device.power_kw)),
  ])));
}

function describe(change) {
  const parts = [
    change.delay_ms !== null && `delay ${number(change.delay_ms)} ms`,
    change.loss !== null && `loss ${number(100 * change.loss)}%`,
    change.router !== null && `${change.router} ${change.up ? "up" : "down"}`,
  ];
  return `${clockTime(change.time_s)} · ${parts.filter(Boolean).join(", ")}`;
}

function showControls() {
  const reach = state.model === "mesh" ? "added to the radio's, each way" : "each way, on every client's link";
  say("controls-note", `Now ${number(state.delay_ms)} ms and ${number(100 * state.loss)}% loss, ${reach}.`);
  // A default shows until the user types.
  conditions.delay.defaultValue = state.delay_ms;
  conditions.loss.defaultValue = Number((100 * state.loss).toPrecision(12));
  if (!routerSwitch.router.length) {
    routerSwitch.router.append(...state.nodes.filter(isRouter).map((node) => element("option", node.name)));
  }
  routerSwitch.toggle.textContent = state.down.includes(routerSwitch.router.value) ? "Bring up" : "Take down";
  byId("changes").replaceChildren(...state.changes.map((change) => element("li", describe(change))).reverse());
}

async function send(event, change) {
  event.preventDefault();
  try {
    await ask("control", { method: "POST", body: JSON.stringify(change) });
    say("refusal", "");
  } catch (error) {
    say("refusal", explain(error));
  }
}

function nodesUnder(event) {
  const near = ([x, y]) => Math.hypot(x - event.offsetX, y - event.offsetY) < 9;
  return state?.nodes.filter((node) => near(pixel(node.at))) ?? [];
}

async function poll() {
  let problem = "";
  try {
    if (!document.hidden) state = await (await ask("state")).json();
  } catch (error) {
    problem = explain(error);
  }
  setTimeout(poll, POLL_MS);
  say("notice", problem);
  if (state) for (const show of [showHeader, showMap, showCharts, showDevices, showControls]) show();
}

byId("conditions").onsubmit = (event) =>
  send(event, { delay_ms: conditions.delay.valueAsNumber, loss: conditions.loss.valueAsNumber / 100 });
byId("switch").onsubmit = (event) =>
  send(event, { router: routerSwitch.router.value, up: state?.down.includes(routerSwitch.router.value) });
routerSwitch.router.onchange = showControls;
byId("map").onmousemove = (event) => {
  const tell = (node) => node.name + (node.power_kw ? `: ${number(node.power_kw)} kW` : "");
  event.target.title = nodesUnder(event).slice(0, 8).map(tell).join("\n");
};
byId("map").onclick = (event) => {
  const router = nodesUnder(event).find(isRouter);
  if (!router) return;
  routerSwitch.router.value = router.name;
  showControls();
};
byId("map").onwheel = (event) => {
  const power = Math.min(Math.max(lens.power * 2 ** (-event.deltaY / 200), 1), 1000);
  if (!state || power === lens.power) return;
  event.preventDefault();
  const held = (pointer, shift) => pointer - ((pointer - shift) * power) / lens.power;
  lens = power === 1 ? WHOLE_MAP : { power, x: held(event.offsetX, lens.x), y: held(event.offsetY, lens.y) };
  showMap();
};
showKey("map-key", MAP_KEY);
poll();
