
// What is written on the map: signs for closures and exits, names, and the scale.
const MOST_LABELS = 40, MOST_UNPLACED_LABELS = 200, MOST_STREETS = 24, CLOSED = "#b3121f", EXIT = "#17552f";

const inView = ([x, y]) => x > 0 && y > 0 && x < canvas.clientWidth && y < canvas.clientHeight;
const write = (text, x, y) => (pen.strokeText(text, x, y), pen.fillText(text, x, y));

/** Points along all that has been written, from which later names keep their distance. */
let taken;

/** Takes the room for a text around a point, if it is in view and free. */
function claim(text, x, y, angle, distance) {
  const reach = pen.measureText(text).width / 2, dots = [];
  for (let along = -reach; along < reach + 8; along += 8) {
    dots.push([x + Math.min(along, reach) * Math.cos(angle), y + Math.min(along, reach) * Math.sin(angle)]);
  }
  const crowded = ([px, py]) => taken.some(([tx, ty]) => Math.hypot(px - tx, py - ty) < distance);
  if (!dots.every(inView) || dots.some(crowded)) return false;
  taken.push(...dots);
  return true;
}

function drawLabels() {
  taken = [];
  Object.assign(pen, { textAlign: "center", textBaseline: "middle" });
  markClosures(), markExits();
  Object.assign(pen, { fillStyle: INK, strokeStyle: "#fff", lineWidth: 4, lineJoin: "round" });
  // Without coordinates or street names, only its label tells which node is which.
  if (!data.side || 2 * (names.streets ?? []).filter(Boolean).length < edges) nameNodes();
  if (names.streets) nameStreets();
  drawScaleBar();
}

function markClosures() {
  const closed = marks.filter(layer.isClosed), radius = closed.length > MOST_LABELS ? 4 : 8;
  for (const { x, y } of closed.map(({ edge }) => middle(edge))) {
    Object.assign(pen, { fillStyle: CLOSED, strokeStyle: "#fff", lineWidth: 3 });
    disc([x, y], radius), pen.stroke(), pen.fill();
    pen.fillStyle = "#fff", pen.fillRect(x - 0.65 * radius, y - 0.2 * radius, 1.3 * radius, 0.4 * radius);
    taken.push([x, y]);
  }
}

/** Every exit has a square, and the word too where few are in view. */
function markExits() {
  const shown = Object.keys(exits).map((node) => spots[node]).filter(inView);
  Object.assign(pen, { font: "600 11px system-ui, sans-serif", strokeStyle: "#fff", lineWidth: 3 });
  for (const [x, y] of shown) {
    pen.fillStyle = EXIT, pen.strokeRect(x - 4, y - 4, 8, 8), pen.fillRect(x - 4, y - 4, 8, 8);
    if (shown.length > MOST_LABELS / 2) continue;
    pen.fillRect(x - 16, y - 24, 32, 16);
    pen.fillStyle = "#fff", pen.fillText("Exit", x, y - 15);
    taken.push([x - 8, y - 16], [x + 8, y - 16]);
  }
}

function addSignKeys() {
  if (marks.some(layer.isClosed)) {
    const sign = `linear-gradient(#fff, #fff) center / 8px 2px no-repeat ${CLOSED}`;
    addKey("#map-key", sign, "closed").firstChild.style.borderRadius = "50%";
  }
  if (marks.length) addKey("#map-key", "none", "changed").firstChild.style.border = `2px dashed ${INK}`;
  if (Object.keys(exits).length) addKey("#map-key", EXIT, "exit");
}

/** The busiest nodes first, for as long as there is room. Zooming in makes room for the rest. */
function nameNodes() {
  const weights = new Float64Array(nodes);
  tail.forEach((node, edge) => [node, head[edge]].forEach((end) => (weights[end] += layer.weight(edge))));
  const shown = [...spots.keys()].filter((node) => inView(spots[node])).sort((a, b) => weights[b] - weights[a]);
  let left = data.side ? MOST_LABELS : MOST_UNPLACED_LABELS;
  pen.font = "600 12px system-ui, sans-serif";
  for (const node of shown) {
    const name = names.nodes[node], reach = pen.measureText(name).width / 2 + 2;
    const x = Math.max(reach, Math.min(spots[node][0], canvas.clientWidth - reach));
    const y = spots[node][1] + (node in exits ? 14 : 0);
    if (!claim(name, x, y, 0, 14) && shown.length > MOST_LABELS) continue;
    write(name, x, y);
    if (!--left) break;
  }
}

/** Each street once, along its weightiest link that has room for the name. Changed streets come first. */
function nameStreets() {
  const named = new Set(), byWeight = [...tail.keys()].sort((a, b) => layer.weight(b) - layer.weight(a));
  pen.font = "500 11px system-ui, sans-serif";
  for (const edge of [...marks.map((mark) => mark.edge), ...byWeight]) {
    const name = names.streets[edge];
    if (!name || named.has(name)) continue;
    const at = middle(edge), aside = marks.some((mark) => mark.edge === edge) ? Math.max(band + 6, 20) : band + 6;
    const x = at.x - at.dy * aside, y = at.y + at.dx * aside;
    if (!claim(name, x, y, at.angle, 18)) continue;
    pen.save(), pen.translate(x, y), pen.rotate(at.angle), write(name, 0, 0), pen.restore();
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
