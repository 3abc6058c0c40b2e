// Places switches by their coordinates, in Mercator's projection with degrees as the unit.

import { boundsOf, direction, hopsFrom, mean, separate } from './graph.js';

const radians = Math.PI / 180;

export const yOf = (latitude) => -Math.asinh(Math.tan(Math.max(-85, Math.min(85, latitude)) * radians)) / radians;

/** Returns null unless at least two fifths of the switches have a position. */
export function onEarth(nodes, neighbours) {
  const known = nodes.filter((node) => node.position);
  if (known.length < Math.max(2, 0.4 * nodes.length)) return null;
  const west = westEdge(known.map((node) => node.position.longitude));
  const points = nodes.map(({ position: p }) => p && { x: p.longitude + (p.longitude < west ? 360 : 0), y: yOf(p.latitude) });
  const bounds = boundsOf(points.filter(Boolean));
  const size = Math.max(bounds.width, bounds.height);
  if (size === 0) return null;

  const gap = (0.17 * size) / Math.sqrt(Math.max(nodes.length, 20));
  placeTheRest(points, neighbours, known.map((node) => node.index), bounds, gap);
  separate(points, gap, (i) => (nodes[i].position ? 1 : 8));
  return { points, geographic: true };
}

/** Puts the map's edge in the widest range of longitudes that has no switch, so that a network across the Pacific is not split. */
function westEdge(longitudes) {
  const sorted = longitudes.toSorted((a, b) => a - b);
  const stretch = (i) => sorted[i] - (i ? sorted[i - 1] : sorted.at(-1) - 360);
  return sorted[[...sorted.keys()].reduce((widest, i) => (stretch(i) > stretch(widest) ? i : widest))];
}

/** Puts each switch with no position among its neighbours, and those with no path to a placed switch in rows below. */
function placeTheRest(points, neighbours, known, bounds, gap) {
  const { hops, order } = hopsFrom(neighbours, known);
  const rest = order.slice(known.length);
  for (let round = 0; round < 30; round++) {
    for (const v of rest) {
      const around = neighbours[v].map((w) => points[w]).filter(Boolean);
      const reach = neighbours[v].length === 1 ? 1.6 * gap : 0;
      points[v] = { x: mean(around, (p) => p.x) + reach * direction(v).x, y: mean(around, (p) => p.y) + reach * direction(v).y };
    }
  }
  const columns = Math.max(4, Math.floor(bounds.width / (3 * gap)));
  [...points.keys()].filter((v) => hops[v] < 0).forEach((v, i) => {
    points[v] = {
      x: bounds.x - bounds.width / 2 + 3 * gap * (i % columns),
      y: bounds.y + bounds.height / 2 + 2 * gap * (1 + Math.floor(i / columns)),
    };
  });
}
