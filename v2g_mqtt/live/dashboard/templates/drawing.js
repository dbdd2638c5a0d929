// The map and the charts, in the report's colours.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"];
const [BLUE, ORANGE, GREEN, RED, PURPLE, SKY] = COLOURS;
const [INK, GREY, PALE] = ["#1c2430", "#7a8594", "#eceef1"];
const MAP_KEY = [
  ["●", BLUE, "vehicle"], ["●", GREEN, "charging"], ["●", ORANGE, "discharging"],
  ["□", GREY, "station"], ["◆", PURPLE, "other actor"], ["▲", GREY, "router"],
  ["▲", INK, "gateway"], ["▲", RED, "down"], ["◯", INK, "real device"], ["—", SKY, "link"],
];

function number(value) {
  const digits = Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
  return (value + 0).toLocaleString("en", digits);
}

function clockTime(seconds) {
  const whole = Math.floor(Math.abs(seconds));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (part) => String(part).padStart(2, "0");
  return `${seconds < 0 ? "−" : ""}${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

function clearedPen(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  return [pen, width, height];
}

function line(pen, points, colour, width = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  pen.stroke();
}

function label(pen, text, x, y, align) {
  Object.assign(pen, { fillStyle: GREY, textAlign: align });
  pen.fillText(text, x, y);
}

// The least of 1, 2, 5, 10, ... that is no smaller.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * power >= least) * power;
}

// Each series has a colour and [time, value] points. Marks are the times of changes.
function drawChart(canvas, series, [start, end], marks, whyEmpty) {
  const [pen, width, height] = clearedPen(canvas);
  const values = series.flatMap((one) => one.points.map((point) => point[1]));
  if (!values.length) return label(pen, whyEmpty, width / 2, height / 2, "center");
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  const step = roundStep((most - least || 1) / 4);
  const [low, high] = [Math.floor(least / step), Math.floor(most / step) + 1];
  const left = 10 + Math.max(...[low, low + 1, high].map((tick) => pen.measureText(number(tick * step)).width));
  const x = (time) => left + ((time - start) / (end - start || 1)) * (width - left - 4);
  const y = (value) => height - 20 - ((value / step - low) / (high - low)) * (height - 32);
  for (let tick = low; tick <= high; tick++) {
    line(pen, [[left, y(tick * step)], [width, y(tick * step)]], tick ? PALE : GREY);
    label(pen, number(tick * step), left - 6, y(tick * step), "right");
  }
  label(pen, clockTime(start), left, height - 7, "left");
  label(pen, clockTime(end), width, height - 7, "right");
  pen.setLineDash([3, 3]);
  for (const time of marks) if (time >= start) line(pen, [[x(time), 8], [x(time), height - 20]], GREY);
  pen.setLineDash([]);
  for (const { colour, points } of series) {
    line(pen, points.map(([time, value]) => [x(time), y(value)]), colour, 1.7);
    if (points.length) mark(pen, "disc", [x(points.at(-1)[0]), y(points.at(-1)[1])], 2.5, colour);
  }
}

const CORNERS = {
  triangle: [[0, -1.1], [1, 0.7], [-1, 0.7]],
  diamond: [[0, -1], [1, 0], [0, 1], [-1, 0]],
  square: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
};

function mark(pen, shape, [x, y], size, fill, edge = "#fff") {
  pen.beginPath();
  if (shape === "disc") pen.arc(x, y, size, 0, 2 * Math.PI);
  else for (const [dx, dy] of CORNERS[shape]) pen.lineTo(x + dx * size, y + dy * size);
  pen.closePath();
  Object.assign(pen, { fillStyle: fill, strokeStyle: edge, lineWidth: size / 5 });
  pen.fill();
  pen.stroke();
}

const isRouter = (node) => node.kind === "router" || node.kind === "gateway";

function drawNode(pen, node, at, scale) {
  const flow = node.power_kw > 0 ? GREEN : node.power_kw < 0 ? ORANGE : BLUE;
  if (node.kind === "vehicle") mark(pen, "disc", at, 4.5 * scale, flow);
  if (node.kind === "station") mark(pen, "square", at, 7.5 * scale, "#fff", GREY);
  if (node.kind === "other") mark(pen, "diamond", at, 6.5 * scale, PURPLE);
  if (node.kind === "router") mark(pen, "triangle", at, node.down ? 9 : 7 * scale, node.down ? RED : GREY);
  if (node.kind === "gateway") mark(pen, "triangle", at, 15 * scale, node.down ? RED : INK);
  if (node.real) mark(pen, "disc", at, 11, "transparent", INK);
}

// They only grow, so that the map holds still.
let mapBounds = [[Infinity, -Infinity], [Infinity, -Infinity]];

// `lens` magnifies the whole map, and then shifts it. Returns the function from metres to pixels.
function drawMap(canvas, nodes, lens) {
  const [pen, width, height] = clearedPen(canvas);
  const span = (axis) => nodes.reduce(
    ([low, high], node) => [Math.min(low, node.at[axis]), Math.max(high, node.at[axis])], mapBounds[axis]);
  const [[west, east], [south, north]] = (mapBounds = [span(0), span(1)]);
  const zoom = lens.power * Math.min((width - 30) / (east - west || 100), (height - 50) / (north - south || 100));
  const pixel = ([x, y]) => [
    lens.x + (lens.power * width) / 2 + (x - (west + east) / 2) * zoom,
    lens.y + lens.power * (height / 2 - 10) - (y - (south + north) / 2) * zoom,
  ];
  pen.fillStyle = "#f8f9fb";
  pen.fillRect(0, 0, width, height);
  const bar = roundStep(50 / zoom);
  line(pen, [[10, height - 10], [10 + bar * zoom, height - 10]], GREY, 2);
  label(pen, `${number(bar)} m`, 16 + bar * zoom, height - 10, "left");
  const crowded = nodes.length > 300;
  const scale = crowded && lens.power < 16 ? 0.6 : 1;
  for (const node of nodes.filter((one) => one.via && !one.down)) {
    const [colour, thickness] = isRouter(node) ? ["#c3cad3", 1.5] : [SKY + (crowded ? "22" : "88"), 1];
    line(pen, [pixel(node.at), pixel(node.via)], colour, thickness);
  }
  for (const kinds of [["station"], ["router", "gateway"], ["vehicle"], ["other"]]) {
    for (const node of nodes) if (kinds.includes(node.kind)) drawNode(pen, node, pixel(node.at), scale);
  }
  return pixel;
}
