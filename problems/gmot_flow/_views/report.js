// The report's map, player and charts. Labels reach the page only as text nodes or canvas text.
const find = (selector) => document.querySelector(selector);
const data = JSON.parse(find("#data").textContent);
const { horizon, names, places, tail, head, transit, lanes, curves, colours } = data;
const [timeScale, timeUnit] = data.clock;
const edges = tail.length, nodes = names.nodes.length;
const THINNEST = 0.12, VISIBLE = 1e-3, SHADES = 32, MOST_LABELS = 40, REACH = 8;

const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0);
const number = (value) =>
  value.toLocaleString("en", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Float32Array(await new Response(stream).arrayBuffer());
}
const [load, waiting, price, capacity] = await Promise.all(
  ["load", "waiting", "price", "capacity"].map((name) => unpack(data.packed[name])),
);
const peak = largest(load), longestQueue = largest(waiting);
let step = 0, chosen = -1;

const now = (values, edge) => values[(step * edges + edge) % values.length]; // one row serves all steps
function onEdge(edge) {
  let total = 0;
  for (let t = Math.max(0, step - transit[edge] + 1); t <= step; t++) total += load[t * edges + edge];
  return total;
}

function addKey(parent, background, text) {
  const entry = find(parent).appendChild(document.createElement("span"));
  const swatch = document.createElement("i");
  swatch.style.background = background;
  entry.append(swatch, text);
  return entry;
}

// The map

const canvas = find("canvas"), pen = canvas.getContext("2d"), tip = find("#tip");
const extent = [0, 1].map((axis) => largest(places.nodes.map((place) => place[axis])));
const whole = () => ({ x: extent[0] / 2, y: extent[1] / 2, zoom: 1 });
const shades = Array.from({ length: SHADES + 1 }, (_, shade) => {
  const at = (shade / SHADES) * (colours.fullness.length - 1), low = Math.floor(at);
  const [from, to] = [low, Math.ceil(at)].map((stop) => colours.fullness[stop]);
  return `color-mix(in srgb, ${to} ${100 * (at - low)}%, ${from})`;
});
let view = whole(), scale, band, spots, lines;

function project() {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const fit = Math.min(width / (extent[0] + 0.12), height / (extent[1] + 0.1), width);
  scale = fit * view.zoom;
  band = Math.min(data.band * scale, 18);
  const pixel = ([x, y]) => [width / 2 + (x - view.x) * scale, height / 2 - (y - view.y) * scale];
  spots = places.nodes.map(pixel);
  lines = tail.map((node, edge) => {
    const [x, y] = spots[node], [endX, endY] = pixel(places.ends[edge]);
    const length = Math.hypot(endX - x, endY - y) || 1, dx = (endX - x) / length, dy = (endY - y) / length;
    const aside = band * (0.04 + 1.1 * lanes[edge]);
    return { x: x - dy * aside, y: y + dx * aside, dx, dy, length };
  });
  draw();
}

function traceBand(edge, share) {
  const { x, y, dx, dy, length } = lines[edge], width = band * Math.max(share, THINNEST);
  const cut = length - Math.min(width, length / 2); // the slanted end shows the direction
  pen.beginPath();
  pen.moveTo(x, y);
  pen.lineTo(x + dx * length, y + dy * length);
  pen.lineTo(x + dx * cut - dy * width, y + dy * cut + dx * width);
  pen.lineTo(x - dy * width, y + dx * width);
  pen.closePath();
}

function fillBands(colour, members, shareOf) {
  pen.fillStyle = colour;
  for (const edge of members) {
    const share = shareOf(edge);
    if (share >= VISIBLE) traceBand(edge, share), pen.fill();
  }
}

function draw() {
  pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  fillBands(colours.road, tail.keys(), () => THINNEST);
  fillBands(colours.earlier, tail.keys(), (edge) => onEdge(edge) / transit[edge] / peak);
  const byShade = shades.map(() => []);
  for (const edge of tail.keys()) {
    byShade[Math.round(SHADES * Math.min(1, now(load, edge) / now(capacity, edge) || 0))].push(edge);
  }
  byShade.forEach((members, shade) => fillBands(shades[shade], members, (edge) => now(load, edge) / peak));
  pen.fillStyle = colours.waiting + "99";
  spots.forEach(([x, y], node) => {
    const share = waiting[step * nodes + node] / data.largeQueue;
    if (!(share >= VISIBLE)) return;
    pen.beginPath();
    pen.arc(x, y, 1.5 * band * Math.sqrt(share), 0, 2 * Math.PI);
    pen.fill();
  });
  if (chosen >= 0) {
    Object.assign(pen, { strokeStyle: "#1d2733", lineWidth: 2, lineJoin: "round" });
    traceBand(chosen, 1);
    pen.stroke();
  }
  drawLabels();
}

function drawLabels() {
  const inView = ([x, y]) => x > 0 && y > 0 && x < canvas.clientWidth && y < canvas.clientHeight;
  const shown = [...spots.keys()].filter((node) => inView(spots[node]));
  Object.assign(pen, { font: "600 12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { fillStyle: "#1d2733", strokeStyle: "#fff", lineWidth: 4, lineJoin: "round" });
  for (const node of shown.length <= MOST_LABELS ? shown : []) {
    pen.strokeText(names.nodes[node], ...spots[node]);
    pen.fillText(names.nodes[node], ...spots[node]);
  }
}

function nearest(items, distanceTo) {
  const distances = items.map(distanceTo), least = distances.reduce((a, b) => Math.min(a, b));
  return [distances.indexOf(least), least];
}

function describe(px, py) {
  const [node, toNode] = nearest(spots, ([x, y]) => Math.hypot(px - x, py - y));
  if (toNode < Math.min(REACH, band)) {
    return `Node ${names.nodes[node]}\nWaiting: ${number(waiting[step * nodes + node])}`;
  }
  const [edge, toEdge] = nearest(lines, ({ x, y, dx, dy, length }) => {
    const along = (px - x) * dx + (py - y) * dy, aside = (py - y) * dx - (px - x) * dy;
    return Math.hypot(Math.max(0, -along, along - length), aside - band / 2);
  });
  if (toEdge > REACH + band / 2) return "";
  const limit = now(capacity, edge);
  return [
    `${names.nodes[tail[edge]]} → ${names.nodes[head[edge]]} (edge ${names.edges[edge]})`,
    `Entering: ${number(now(load, edge))}${limit < Infinity ? ` of ${number(limit)}` : ""}`,
    `Under way: ${number(onEdge(edge))}`,
    `Price: ${number(now(price, edge))}`,
  ].join("\n");
}

function zoom(factor, px = canvas.clientWidth / 2, py = canvas.clientHeight / 2) {
  const next = Math.min(500, Math.max(1, view.zoom * factor)), shift = (1 - view.zoom / next) / scale;
  view.x += (px - canvas.clientWidth / 2) * shift;
  view.y -= (py - canvas.clientHeight / 2) * shift;
  view.zoom = next;
  project();
}

let grabbed;
canvas.onpointerdown = (event) => {
  grabbed = [view.x + event.clientX / scale, view.y - event.clientY / scale];
  canvas.setPointerCapture(event.pointerId);
};
canvas.onlostpointercapture = () => (grabbed = undefined);
canvas.onpointermove = ({ offsetX: x, offsetY: y, clientX, clientY }) => {
  tip.textContent = grabbed ? "" : describe(x, y);
  tip.hidden = !tip.textContent;
  tip.style.left = `${Math.min(x + 14, canvas.clientWidth - tip.offsetWidth)}px`;
  tip.style.top = `${y + 16}px`;
  if (!grabbed) return;
  [view.x, view.y] = [grabbed[0] - clientX / scale, grabbed[1] + clientY / scale];
  project();
};
canvas.onpointerleave = () => (tip.hidden = true);
canvas.ondblclick = (event) => zoom(2, event.offsetX, event.offsetY);
canvas.onwheel = (event) => {
  if (!event.ctrlKey) return; // the bare wheel scrolls the page
  event.preventDefault();
  zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, event.offsetX, event.offsetY);
};
find("#closer").onclick = () => zoom(1.6);
find("#further").onclick = () => zoom(1 / 1.6);
find("#whole").onclick = () => ((view = whole()), (chosen = -1), project());

const limited = capacity.some((limit) => limit < Infinity);
const ramp = limited ? `linear-gradient(90deg, ${colours.fullness})` : colours.fullness[0];
const entering = `entering${limited ? ", 0 to 100% of capacity" : ""} (widest ${number(peak)})`;
addKey("#map-key", ramp, entering).firstChild.style.width = "56px";
if (largest(transit) > 1) addKey("#map-key", colours.earlier, "entered earlier");
if (longestQueue) {
  addKey("#map-key", colours.waiting, `waiting (largest ${number(longestQueue)})`).firstChild.style.borderRadius = "50%";
}

// The charts

const WIDTH = 360, HEIGHT = 200, LEFT = 40, RIGHT = WIDTH - 8, TOP = 12, BOTTOM = HEIGHT - 34;

function shape(svg, tag, attributes, text = "") {
  const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function ticks(low, high, finest = 0) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const gap = Math.max(finest, power * [1, 2, 5, 10, 20].find((size) => size * power * 6 > high - low));
  const first = Math.ceil(low / gap);
  return Array.from({ length: Math.floor(high / gap + 1e-9) - first + 1 }, (_, i) => (first + i) * gap);
}

/** Draws the axes, and returns the function from values to a point of the chart. */
function axes(svg, width, xLabel, [low, high], yText, finestY) {
  const at = (x, y) => [LEFT + ((RIGHT - LEFT) * x) / width, BOTTOM - ((BOTTOM - TOP) * (y - low)) / (high - low)];
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  for (const value of ticks(low, high, finestY)) {
    const [, y] = at(0, value);
    shape(svg, "path", { d: `M${LEFT} ${y}H${RIGHT}`, stroke: "#e2e6ec" });
    shape(svg, "text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, yText(value));
  }
  for (const value of ticks(0, width, xLabel === "steps" ? 1 : 0)) {
    shape(svg, "text", { x: at(value, low)[0], y: BOTTOM + 15, "text-anchor": "middle" }, number(value));
  }
  shape(svg, "text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 2, "text-anchor": "middle" }, xLabel);
  return at;
}

const stack = ["unreleased", "waiting", "travelling", "arrived"];
const total = stack.reduce((sum, name) => sum + curves[name][0], 0) || 1;
const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const chart = find("#curves"), onChart = axes(chart, horizon * timeScale, timeUnit, [0, total], compact);
const amounts = stack.flatMap((name, layer) => {
  if (name === "unreleased" && !largest(curves[name])) return [];
  const outline = curves[name].flatMap((_, time) => {
    const height = stack.slice(layer).reduce((sum, below) => sum + curves[below][time], 0);
    return [time, Math.min(time + 1, horizon)].map((t) => onChart(t * timeScale, height));
  });
  shape(chart, "polygon", { points: [LEFT, BOTTOM, outline, RIGHT, BOTTOM], fill: colours[name] });
  const entry = addKey("#amounts", colours[name], name === "unreleased" ? "not yet released" : name);
  return [[name, entry.appendChild(document.createElement("b"))]];
});
const cursor = shape(chart, "path", { stroke: "#1d2733", "stroke-width": 1.5 });

const measures = Object.entries(data.convergence);
if (measures.length) {
  const all = measures.flatMap(([, points]) => points), svg = find("#convergence");
  const powers = all.map(([, value]) => Math.log10(value)).sort((a, b) => a - b);
  const range = [Math.floor(powers[0]), Math.floor(powers.at(-1)) + 1];
  const at = axes(svg, largest(all.map(([time]) => time)) || 1, "seconds", range, (power) => `1e${power}`, 1);
  for (const [name, points] of measures) {
    const line = points.map(([time, value]) => at(time, Math.log10(value))), [cx, cy] = line.at(-1);
    shape(svg, "polyline", { points: line, fill: "none", stroke: colours[name], "stroke-width": 1.5 });
    shape(svg, "circle", { cx, cy, r: 3, fill: colours[name] });
    addKey("#measures", colours[name], name);
  }
  find("#solver").hidden = false;
}

// The player

const slider = find("#slider"), play = find("#play");
let timer;

function show(next) {
  slider.value = step = Math.min(next, horizon - 1);
  find("#now").value = timeUnit === "steps" ? `step ${step}` : `${+(step * timeScale).toFixed(3)} ${timeUnit}`;
  cursor.setAttribute("d", `M${onChart((step + 0.5) * timeScale, 0)[0]} ${TOP - 4}V${BOTTOM}`);
  for (const [name, cell] of amounts) {
    cell.textContent = number(curves[name][step] > 1e-6 * total ? curves[name][step] : 0);
  }
  tip.hidden = true;
  draw();
}

function pause() {
  timer = clearInterval(timer);
  play.textContent = "Play";
}

play.onclick = () => {
  if (timer) return pause();
  if (step === horizon - 1) show(0);
  play.textContent = "Pause";
  const pace = Math.min(500, Math.max(60, 12000 / horizon)); // about twelve seconds in all
  timer = setInterval(() => (step < horizon - 1 ? show(step + 1) : pause()), pace);
};
slider.max = horizon - 1;
slider.oninput = () => (pause(), show(slider.valueAsNumber));

for (const row of document.querySelectorAll("tbody tr")) {
  row.onkeydown = (event) => event.key === "Enter" && row.click();
  row.onclick = () => {
    const { edge, node, step: first } = row.dataset;
    const [x, y] = places.nodes[edge ? tail[edge] : node];
    chosen = edge ? +edge : -1;
    if (nodes > MOST_LABELS) view = { x, y, zoom: Math.max(view.zoom, Math.sqrt(nodes / MOST_LABELS)) };
    pause(), project(), show(+first);
    canvas.scrollIntoView({ behavior: "smooth", block: "center" });
  };
}

project();
show(curves.travelling.indexOf(largest(curves.travelling)));
new ResizeObserver(project).observe(canvas);
