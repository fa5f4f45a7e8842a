
// The page of a comparison: each road's gain or loss of vehicles.
const change = data.other.map((volume, edge) => volume - data.base[edge]);
// Against a floor, so that the solver's noise does not fill the map where nothing has changed.
const widest = Math.max(largest(change.map(Math.abs)), 0.02 * largest(data.base)) || 1;
const [GAINED, LOST] = [colours.fullness.at(-1), colours.fullness[0]];

layer = {
  draw() {
    fillBands(LOST, tail.keys(), (edge) => -change[edge] / widest, 0.02);
    fillBands(GAINED, tail.keys(), (edge) => change[edge] / widest, 0.02);
  },
  weight: (edge) => Math.abs(change[edge]),
  isClosed: (mark) => mark.closed,
  edgeText(edge) {
    const delay = data.delays[edge];
    return [
      `${number(data.base[edge])} → ${number(data.other[edge])} vehicles`,
      delay && `Waiting caused: ${number(Math.abs(delay))} vehicle-minutes ${delay > 0 ? "more" : "less"}`,
    ];
  },
  nodeText: () => [],
};
addKey("#map-key", GAINED, "more vehicles");
addKey("#map-key", LOST, `fewer (widest ${number(widest)})`);
addSignKeys();
start(() => {});
