// The map that every page has. Labels reach the page only as text nodes or canvas text.
const find = (selector) => document.querySelector(selector);
const data = JSON.parse(find("#data").textContent);
const { names, places, tail, head, lanes, colours } = data;
const edges = tail.length, nodes = names.nodes.length;
const THINNEST = 0.12, VISIBLE = 1e-3, MOST_LABELS = 40, MOST_STREETS = 24, REACH = 8, INK = "#1d2733";

const largest = (values) => values.reduce((a, b) => Math.max(a, b), 0);
const number = (value) =>
  value >= 100 || value < 1e-3
    ? value.toLocaleString("en", { maximumFractionDigits: 0 })
    : value.toLocaleString("en", { maximumSignificantDigits: 3 });

function addKey(parent, background, text) {
  const entry = find(parent).appendChild(document.createElement("span"));
  const swatch = document.createElement("i");
  swatch.style.background = background;
  entry.append(swatch, text);
  return entry;
}

const canvas = find("canvas"), pen = canvas.getContext("2d"), tip = find("#tip");
const extent = [0, 1].map((axis) => largest(places.nodes.map((place) => place[axis])));
const whole = () => ({ x: extent[0] / 2, y: extent[1] / 2, zoom: 1 });
let view = whole(), chosen = -1, scale, band, spots, lines;

/** What is shown on the roads. The page sets it: draw(), drawOnTop(), weight(edge), edgeText(edge), nodeText(node). */
let layer;

function project() {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  pen.scale(devicePixelRatio, devicePixelRatio);
  const fit = Math.min(width / (extent[0] + 0.12), height / (extent[1] + 0.12), width);
  scale = fit * view.zoom;
  band = Math.min(Math.max(data.band * fit, 7) * Math.sqrt(view.zoom), 18);
  const pixel = ([x, y]) => [width / 2 + (x - view.x) * scale, height / 2 - (y - view.y) * scale];
  spots = places.nodes.map(pixel);
  lines = tail.map((node, edge) =>
    beside([spots[node], ...(places.bends[edge] ?? []).map(pixel), pixel(places.ends[edge])], edge),
  );
  draw();
}

/** The points moved into the edge's lane, each with the direction of travel there. */
function beside(points, edge) {
  const aside = band * (0.04 + 1.1 * lanes[edge]);
  return points.map(([x, y], i) => {
    const [fromX, fromY] = points[i - 1] ?? points[i], [toX, toY] = points[i + 1] ?? points[i];
    const length = Math.hypot(toX - fromX, toY - fromY) || 1;
    const dx = (toX - fromX) / length, dy = (toY - fromY) / length;
    return { x: x - dy * aside, y: y + dx * aside, dx, dy, length };
  });
}

function traceBand(edge, share) {
  const line = lines[edge], width = band * Math.max(share, THINNEST);
  pen.beginPath();
  for (const { x, y } of line) pen.lineTo(x, y);
  for (let i = line.length - 1; i >= 0; i--) {
    const { x, y, dx, dy, length } = line[i];
    const cut = i === line.length - 1 ? Math.min(width, length / 2) : 0; // the slant shows the direction
    pen.lineTo(x - dx * cut - dy * width, y - dy * cut + dx * width);
  }
  pen.closePath();
}

function fillBands(colour, members, shareOf, least = VISIBLE) {
  pen.fillStyle = colour;
  for (const edge of members) {
    const share = shareOf(edge);
    if (share >= least) traceBand(edge, share), pen.fill();
  }
}

function draw() {
  pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  fillBands(colours.road, tail.keys(), () => THINNEST);
  layer.draw();
  if (chosen >= 0) {
    Object.assign(pen, { strokeStyle: INK, lineWidth: 2, lineJoin: "round" });
    traceBand(chosen, 1);
    pen.stroke();
  }
  Object.assign(pen, { font: "600 12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { fillStyle: INK, strokeStyle: "#fff", lineWidth: 4, lineJoin: "round" });
  names.streets?.some(Boolean) ? nameStreets() : nameNodes();
  drawScaleBar();
  layer.drawOnTop?.();
}

const inView = ([x, y]) => x > 0 && y > 0 && x < canvas.clientWidth && y < canvas.clientHeight;
const write = (text, x, y) => (pen.strokeText(text, x, y), pen.fillText(text, x, y));

function nameNodes() {
  const shown = [...spots.keys()].filter((node) => inView(spots[node]));
  if (shown.length <= MOST_LABELS) for (const node of shown) write(names.nodes[node], ...spots[node]);
}

/** Each street once, along its weightiest link that has room for the name. */
function nameStreets() {
  const named = new Set(), taken = [];
  pen.font = "500 11px system-ui, sans-serif";
  for (const edge of [...tail.keys()].sort((a, b) => layer.weight(b) - layer.weight(a))) {
    const name = names.streets[edge], line = lines[edge], half = line.length >> 1;
    if (!name || named.has(name)) continue;
    const [a, b] = [line[half - 1], line[half]], angle = Math.atan((b.y - a.y) / (b.x - a.x)) || 0;
    const x = (a.x + b.x) / 2 - a.dy * (band + 6), y = (a.y + b.y) / 2 + a.dx * (band + 6);
    const reach = pen.measureText(name).width / 2, dots = [];
    for (let along = -reach; along < reach + 8; along += 8) {
      dots.push([x + along * Math.cos(angle), y + along * Math.sin(angle)]);
    }
    const crowded = ([px, py]) => taken.some(([tx, ty]) => Math.hypot(px - tx, py - ty) < 18);
    if (!dots.every(inView) || dots.some(crowded)) continue;
    pen.save(), pen.translate(x, y), pen.rotate(angle), write(name, 0, 0), pen.restore();
    taken.push(...dots);
    if (named.add(name).size === MOST_STREETS) break;
  }
}

function drawScaleBar() {
  const left = 6, bottom = canvas.clientHeight - 6;
  Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "left" });
  if (!data.side) return write("Not to scale", left, bottom - 6);
  const most = (140 / scale) * data.side.length, power = 10 ** Math.floor(Math.log10(most));
  const length = power * [5, 2, 1].find((size) => size * power <= most), right = left + (140 * length) / most;
  const metres = length >= 1000 ? `${number(length / 1000)} km` : `${number(length)} m`;
  const text = data.side.metres ? metres : `${number(length)} coordinate unit${length === 1 ? "" : "s"}`;
  pen.clearRect(0, bottom - 24, Math.max(right, left + 5 + pen.measureText(text).width) + 6, 30);
  pen.fillText(text, left + 5, bottom - 12);
  Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5 });
  pen.stroke(new Path2D(`M${left} ${bottom - 6}V${bottom}H${right}v-6`));
}

function nearest(items, distanceTo) {
  const distances = items.map(distanceTo), least = distances.reduce((a, b) => Math.min(a, b));
  return [distances.indexOf(least), least];
}

function describe(px, py) {
  const [node, toNode] = nearest(spots, ([x, y]) => Math.hypot(px - x, py - y));
  if (toNode < Math.min(REACH, band)) return [`Node ${names.nodes[node]}`, ...layer.nodeText(node)];
  const toSegment = ({ x, y }, to) => {
    const length = Math.hypot(to.x - x, to.y - y) || 1, dx = (to.x - x) / length, dy = (to.y - y) / length;
    const along = (px - x) * dx + (py - y) * dy, aside = (py - y) * dx - (px - x) * dy;
    return Math.hypot(Math.max(0, -along, along - length), aside - band / 2);
  };
  const [edge, toEdge] = nearest(lines, (line) => Math.min(...line.slice(1).map((to, i) => toSegment(line[i], to))));
  if (toEdge > REACH + band / 2) return [];
  const ends = `${names.nodes[tail[edge]]} → ${names.nodes[head[edge]]}`;
  const label = `${ends} (${names.streets ? "link" : "edge"} ${names.edges[edge]})`;
  return [names.streets?.[edge], label, ...layer.edgeText(edge)].filter(Boolean);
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
  tip.textContent = grabbed ? "" : describe(x, y).join("\n");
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

/** Draws the map, and lets a row of the table find its place. `onChoice` gets that row's step. */
function start(onChoice) {
  for (const row of document.querySelectorAll("tbody tr")) {
    row.onkeydown = (event) => event.key === "Enter" && row.click();
    row.onclick = () => {
      const { edge, node, step } = row.dataset;
      const [x, y] = places.nodes[edge ? tail[edge] : node];
      chosen = edge ? +edge : -1;
      if (nodes > MOST_LABELS) view = { x, y, zoom: Math.max(view.zoom, Math.sqrt(nodes / MOST_LABELS)) };
      onChoice(+step), project();
      canvas.scrollIntoView({ behavior: "smooth", block: "center" });
    };
  }
  project();
  new ResizeObserver(project).observe(canvas);
}
