
// Moving the map and asking about it, by pointer, by keys and from the tables.
const REACH = 8, KEY_PIXELS = 40;

function nearest(items, distanceTo) {
  const distances = items.map(distanceTo), least = distances.reduce((a, b) => Math.min(a, b));
  return [distances.indexOf(least), least];
}

function describe(px, py) {
  const [node, toNode] = nearest(spots, ([x, y]) => Math.hypot(px - x, py - y));
  if (toNode < Math.min(REACH, band)) return describeNode(node);
  const toSegment = ({ x, y }, to) => {
    const length = Math.hypot(to.x - x, to.y - y) || 1, dx = (to.x - x) / length, dy = (to.y - y) / length;
    const along = (px - x) * dx + (py - y) * dy, aside = (py - y) * dx - (px - x) * dy;
    return Math.hypot(Math.max(0, -along, along - length), aside - band / 2);
  };
  const [edge, toEdge] = nearest(lines, (line) => Math.min(...line.slice(1).map((to, i) => toSegment(line[i], to))));
  return toEdge > REACH + band / 2 ? [] : describeEdge(edge);
}

const streetsAt = names.nodes.map(() => new Set());
names.streets?.forEach((name, edge) => name && [tail[edge], head[edge]].forEach((node) => streetsAt[node].add(name)));

function describeNode(node) {
  const exit = node in exits && (exits[node] === null ? "Exit" : `Exit for ${number(exits[node])} vehicles`);
  return [[...streetsAt[node]].slice(0, 2).join(" at "), `Node ${names.nodes[node]}`, exit, ...layer.nodeText(node)];
}

function describeEdge(edge) {
  const street = names.streets?.[edge];
  const end = (node) => [...streetsAt[node]].find((name) => name !== street) ?? names.nodes[node];
  const label = `${end(tail[edge])} → ${end(head[edge])} (${names.streets ? "link" : "edge"} ${names.edges[edge]})`;
  const changes = marks.filter((mark) => mark.edge === edge).map((mark) => mark.text);
  return [street, label, ...changes, ...layer.edgeText(edge)];
}

function showTip(texts, x, y) {
  tip.textContent = texts.filter(Boolean).join("\n");
  tip.hidden = !tip.textContent;
  tip.style.left = `${Math.max(0, Math.min(x + 14, canvas.clientWidth - tip.offsetWidth))}px`;
  tip.style.top = `${y + 16 + tip.offsetHeight > canvas.clientHeight ? y - 16 - tip.offsetHeight : y + 16}px`;
}

/** The same for those who use keys, which a screen reader also speaks. */
function tell(texts, x, y) {
  showTip(texts, x, y);
  find("#spoken").textContent = tip.textContent;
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
  showTip(grabbed ? [] : describe(x, y), x, y);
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

function pan(right, up) {
  view.x += (right * KEY_PIXELS) / scale;
  view.y += (up * KEY_PIXELS) / scale;
  project();
}
const closer = () => zoom(1.6), further = () => zoom(1 / 1.6);
const showWhole = () => ((view = whole()), (chosen = {}), project());
for (const [name, action] of Object.entries({ closer, further, whole: showWhole })) {
  find(`#${name}`).onclick = () => ((tip.hidden = true), action());
}

const KEYS = {
  ArrowLeft: () => pan(-1, 0), ArrowRight: () => pan(1, 0), ArrowUp: () => pan(0, 1), ArrowDown: () => pan(0, -1),
  "+": closer, "=": closer, "-": further, Home: showWhole,
};
canvas.addEventListener("keydown", (event) => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
  const centre = [canvas.clientWidth / 2, canvas.clientHeight / 2];
  tell(describe(...centre), ...centre);
});
canvas.onblur = () => (tip.hidden = true);
addEventListener("keydown", (event) => {
  if (event.key === "Escape") tip.hidden = true;
});

// A canvas keeps its pixels when its box changes, so it is drawn again at the size that it has on paper.
for (const [name, onPaper] of [["beforeprint", true], ["afterprint", false]]) {
  addEventListener(name, () => (canvas.classList.toggle("on-paper", (printing = onPaper)), project()));
}
addEventListener("afterprint", () => requestAnimationFrame(project)); // Firefox restores the layout only after the event

/** Draws the map, and lets a row of a table find its place. `onChoice` gets that row's step, if it has one. */
function start(onChoice) {
  for (const row of document.querySelectorAll("tbody tr")) {
    row.addEventListener("keydown", (event) => {
      if (event.key === "Enter" || event.key === " ") event.preventDefault(), row.click();
    });
    row.onclick = () => {
      const { edge, node, step } = (chosen = row.dataset);
      const [x, y] = places.nodes[edge ? tail[edge] : node];
      view = nodes > MOST_LABELS ? { x, y, zoom: Math.max(view.zoom, Math.sqrt(nodes / MOST_LABELS)) } : whole();
      onChoice(step && +step), project();
      if (edge) tell(describeEdge(+edge), middle(edge).x, middle(edge).y);
      else tell(describeNode(+node), ...spots[node]);
      canvas.scrollIntoView({ block: "center" });
    };
  }
  project();
  new ResizeObserver(project).observe(canvas);
}
