// The map that every page has. Labels reach the page only as text nodes or canvas text.
const find = (selector) => document.querySelector(selector);
const data = JSON.parse(find("#data").textContent);
const { names, places, tail, head, lanes, colours, marks = [], exits = {} } = data;
const edges = tail.length, nodes = names.nodes.length;
const THINNEST = 0.12, VISIBLE = 1e-3, INK = "#1d2733";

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
let view = whole(), chosen = {}, printing = false, scale, band, spots, lines;

/** What is shown on the roads. The page sets it: draw(), isClosed(mark), weight(edge), edgeText(edge), nodeText(node). */
let layer;

function project() {
  const { clientWidth: width, clientHeight: height } = canvas;
  const density = printing ? 3 : devicePixelRatio;
  [canvas.width, canvas.height] = [width * density, height * density];
  pen.scale(density, density);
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
  Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5, lineJoin: "round" }), pen.setLineDash([4, 3]);
  for (const { edge } of marks) traceBand(edge, 1), pen.stroke();
  pen.setLineDash([]), (pen.lineWidth = 2);
  if (chosen.edge) traceBand(chosen.edge, 1), pen.stroke();
  if (chosen.node) disc(spots[chosen.node], 14), pen.stroke();
  drawLabels();
}

function disc([x, y], radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

/** The middle of an edge's line, with its direction there. */
function middle(edge) {
  const line = lines[edge], half = line.length >> 1, [a, b] = [line[half - 1], line[half]];
  return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, dx: a.dx, dy: a.dy, angle: Math.atan((b.y - a.y) / (b.x - a.x)) || 0 };
}
