
// The chart of how the solve went, which only the report of a general flow has.
const measures = Object.entries(data.convergence);
if (measures.length) {
  const all = measures.flatMap(([, points]) => points), svg = find("#progress svg");
  const powers = all.map(([, value]) => Math.log10(value)).sort((a, b) => a - b);
  const range = [Math.floor(powers[0]), Math.floor(powers.at(-1)) + 1], end = largest(all.map(([time]) => time)) || 1;
  const point = axes(svg, end, plainMarks(end, 0), "seconds of solving", range, (power) => `1e${power}`, 1);
  for (const [name, points] of measures) {
    const line = points.map(([time, value]) => point(time, Math.log10(value))), [cx, cy] = line.at(-1);
    const colour = data.measureColours[name];
    shape(svg, "polyline", { points: line, fill: "none", stroke: colour, "stroke-width": 1.5 });
    shape(svg, "circle", { cx, cy, r: 3, fill: colour });
    addKey("#progress .key", colour, name);
  }
  svg.setAttribute("aria-label", "How the errors fell while solving");
  find("#progress").hidden = false;
}
