
// The page of a flow: its map for the whole period and by step, its charts, and the player.
const { horizon, clock, transit, curves, volume, delays } = data;
const roads = Boolean(names.streets), SHADES = 32;

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Float32Array(await new Response(stream).arrayBuffer());
}
const { load, waiting, capacity, price } = Object.fromEntries(
  await Promise.all(Object.entries(data.packed).map(async ([name, text]) => [name, await unpack(text)])),
);

function timeOfDay(minutes, seconds) {
  const all = Math.round(minutes * 60), parts = [Math.floor(all / 3600), Math.floor(all / 60) % 60, all % 60];
  return parts.slice(0, seconds ? 3 : 2).map((part) => String(part).padStart(2, "0")).join(":");
}
const timeText = (step) => (clock ? timeOfDay(clock.start + step * clock.step, clock.seconds) : `step ${step}`);
const rate = (perStep) => (roads ? `${number((perStep * 60) / clock.step)} an hour` : number(perStep));

// The two layers of the map

let step = 0;
const at = (values, time, edge) => values[(time * edges + edge) % values.length]; // one row may serve all steps
const fullness = (time, edge) => Math.min(1, at(load, time, edge) / at(capacity, time, edge) || 0);
const limited = capacity.some((limit) => limit < Infinity);
const shades = Array.from({ length: SHADES + 1 }, (_, shade) => {
  const at = (shade / SHADES) * (colours.fullness.length - 1), low = Math.floor(at);
  const [from, to] = [low, Math.ceil(at)].map((stop) => colours.fullness[stop]);
  return `color-mix(in srgb, ${to} ${100 * (at - low)}%, ${from})`;
});

function fillByFullness(fullnessOf, shareOf) {
  const byShade = shades.map(() => []);
  for (const edge of tail.keys()) byShade[Math.round(SHADES * fullnessOf(edge))].push(edge);
  byShade.forEach((members, shade) => fillBands(shades[shade], members, shareOf));
}

function addFullnessKey(text) {
  const ramp = limited ? `linear-gradient(90deg, ${colours.fullness})` : colours.fullness[0];
  addKey("#map-key", ramp, text).firstChild.style.width = "56px";
}

const totals = new Float32Array(edges), peaks = new Float32Array(edges);
load.forEach((amount, cell) => {
  const edge = cell % edges;
  totals[edge] += amount;
  peaks[edge] = Math.max(peaks[edge], fullness((cell - edge) / edges, edge));
});
if (volume) totals.set(volume);
const busiest = largest(totals), peak = largest(load), longestQueue = largest(waiting);

// An edge that no change marks may still be closed by its own capacity.
const marked = new Set(marks.map((mark) => mark.edge)), shut = new Map();
capacity.forEach((limit, cell) => limit || shut.set(cell % edges, (shut.get(cell % edges) ?? 0) + 1));
for (const [edge, count] of shut) {
  const text = count === capacity.length / edges ? "It is closed throughout." : "It is closed for a time.";
  if (!marked.has(edge)) marks.push({ edge, closed: true, text });
}
const delayText = (edge) => delays?.[edge] && `Waiting caused, in all: ${number(delays[edge])} vehicle-minutes of delay`;

const wholePeriod = {
  draw() {
    fillByFullness((edge) => peaks[edge], (edge) => totals[edge] / busiest);
  },
  isClosed: (mark) => mark.closed,
  weight: (edge) => totals[edge],
  edgeText: (edge) => [
    `${number(totals[edge])} ${roads ? "vehicles" : "in all"}`,
    peaks[edge] && `${Math.round(100 * peaks[edge])}% of capacity at the peak`,
    delayText(edge),
  ],
  nodeText: () => [],
  title: () => `${roads ? "Traffic" : "Load"} over the whole period`,
  key() {
    const width = `width: ${roads ? "vehicles" : "load"} in all, up to ${number(busiest)}`;
    addFullnessKey((limited ? "0 to 100% of capacity at the peak; " : "") + width);
  },
};

function onEdge(edge) {
  let total = 0;
  for (let time = Math.max(0, step - transit[edge] + 1); time <= step; time++) total += at(load, time, edge);
  return total;
}

const oneStep = {
  draw() {
    fillBands(colours.earlier, tail.keys(), (edge) => onEdge(edge) / transit[edge] / peak);
    fillByFullness((edge) => fullness(step, edge), (edge) => at(load, step, edge) / peak);
    pen.fillStyle = colours.waiting + "99";
    spots.forEach(([x, y], node) => {
      const share = waiting[step * nodes + node] / data.largeQueue;
      if (!(share >= VISIBLE)) return;
      disc([x, y], 1.5 * band * Math.sqrt(share)), pen.fill();
    });
  },
  isClosed: (mark) => !at(capacity, step, mark.edge),
  weight: wholePeriod.weight,
  edgeText(edge) {
    const limit = at(capacity, step, edge);
    return [
      `Entering: ${rate(at(load, step, edge))}`,
      limit < Infinity && (limit ? `Capacity: ${rate(limit)}` : "Closed"),
      `Under way: ${number(onEdge(edge))}`,
      price && `Price: ${number(at(price, step, edge))}`,
      delayText(edge),
    ];
  },
  nodeText: (node) => [`Waiting: ${number(waiting[step * nodes + node])}`],
  title: () => `${roads ? "Traffic" : "Load"} at ${timeText(step)}`,
  key() {
    addFullnessKey(`entering${limited ? ", 0 to 100% of capacity" : ""} (widest ${rate(peak)})`);
    if (largest(transit) > 1) addKey("#map-key", colours.earlier, "entered earlier");
    if (!longestQueue) return;
    addKey("#map-key", colours.waiting, `waiting (largest ${number(longestQueue)})`).firstChild.style.borderRadius = "50%";
  },
};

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
function axes(svg, width, xMarks, xLabel, [low, high], yText, finestY) {
  const point = (x, y) => [LEFT + ((RIGHT - LEFT) * x) / width, BOTTOM - ((BOTTOM - TOP) * (y - low)) / (high - low)];
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${HEIGHT}`);
  for (const value of ticks(low, high, finestY)) {
    const [, y] = point(0, value);
    shape(svg, "path", { d: `M${LEFT} ${y}H${RIGHT}`, stroke: "#e2e6ec" });
    shape(svg, "text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, yText(value));
  }
  for (const [value, text] of xMarks) {
    shape(svg, "text", { x: point(value, low)[0], y: BOTTOM + 15, "text-anchor": "middle" }, text);
  }
  shape(svg, "text", { x: (LEFT + RIGHT) / 2, y: HEIGHT - 2, "text-anchor": "middle" }, xLabel);
  return point;
}

const plainMarks = (high, finest) => ticks(0, high, finest).map((value) => [value, number(value)]);

/** Steps and their labels, at round times of day. */
function timeMarks() {
  if (!clock) return plainMarks(horizon, 1);
  const span = horizon * clock.step, round = [1 / 6, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];
  const gap = round.find((size) => size * 6 > span) ?? 1440 * Math.ceil(span / 1440 / 6), marks = [];
  for (let time = Math.ceil(clock.start / gap) * gap; time <= clock.start + span; time += gap) {
    marks.push([(time - clock.start) / clock.step, timeOfDay(time, gap < 1)]);
  }
  return marks;
}

const stack = Object.keys(curves);
const total = stack.reduce((sum, name) => sum + curves[name][0], 0) || 1;
const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const chart = find("#curves"), onChart = axes(chart, horizon, timeMarks(), clock ? "time" : "steps", [0, total], compact);
const amounts = stack.map((name, level) => {
  const outline = curves[name].flatMap((_, time) => {
    const height = stack.slice(level).reduce((sum, below) => sum + curves[below][time], 0);
    return [time, Math.min(time + 1, horizon)].map((t) => onChart(t, height));
  });
  shape(chart, "polygon", { points: [LEFT, BOTTOM, outline, RIGHT, BOTTOM], fill: colours[name] });
  const later = roads ? "not yet due to leave" : "not yet released";
  const entry = addKey("#amounts", colours[name], name === "unreleased" ? later : name);
  return [name, entry.appendChild(document.createElement("b"))];
});
const cursor = shape(chart, "path", { stroke: INK, "stroke-width": 1.5 });
find("#curves-title").textContent = roads ? "Where the vehicles are" : "Where the flow is";

// The player

const slider = find("#slider"), play = find("#play");
let timer;

function setLayer(next) {
  layer = next;
  const timed = layer === oneStep;
  find("#map-title").textContent = layer.title();
  find("#map-key").replaceChildren(), layer.key(), addSignKeys();
  find("#period").setAttribute("aria-pressed", !timed);
  slider.setAttribute("aria-valuetext", timed ? timeText(step) : "the whole period");
  find("#now").value = timed ? timeText(step) : "";
  cursor.setAttribute("d", timed ? `M${onChart(step + 0.5, 0)[0]} ${TOP - 4}V${BOTTOM}` : "");
  for (const [name, cell] of amounts) {
    cell.textContent = timed ? number(curves[name][step] > 1e-6 * total ? curves[name][step] : 0) : "";
  }
  tip.hidden = true;
}

function show(next) {
  slider.value = step = Math.min(next, horizon - 1);
  setLayer(oneStep), draw();
}

function pause() {
  timer = clearInterval(timer);
  play.textContent = "Play";
}

play.onclick = () => {
  if (timer) return pause();
  show(step === horizon - 1 ? 0 : step);
  play.textContent = "Pause";
  const pace = Math.min(500, Math.max(60, 12000 / horizon)); // about twelve seconds in all
  timer = setInterval(() => (step < horizon - 1 ? show(step + 1) : pause()), pace);
};
slider.max = horizon - 1;
slider.oninput = () => (pause(), show(slider.valueAsNumber));
const showPeriod = () => (pause(), setLayer(wholePeriod), draw());
find("#period").onclick = showPeriod;

setLayer(wholePeriod);
start((first) => (first === undefined ? showPeriod() : (pause(), show(first))));
