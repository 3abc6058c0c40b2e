// Chooses a layout for the switches. The same network always gets the same one.

import { onEarth } from './earth.js';
import { boundsOf } from './graph.js';
import { inRing } from './ring.js';
import { byStress } from './stress.js';
import { inTiers } from './tiers.js';

/**
 * Returns {points, bounds, gap}: a point for each node, the box around them, and
 * the usual distance from one to the nearest. A map of the Earth is also geographic.
 */
export function place(nodes) {
  const neighbours = nodes.map((node) => [...new Set(node.links.map((l) => (l.from === node ? l.to : l.from).index))]);
  const layout = onEarth(nodes, neighbours) ?? inRing(nodes) ?? inTiers(nodes, neighbours) ?? byStress(neighbours);
  return { ...layout, bounds: boundsOf(layout.points), gap: usualGap(layout.points) };
}

function usualGap(points) {
  const stride = Math.ceil(points.length / 200);
  const gaps = points
    .filter((_, i) => i % stride === 0)
    .map((p) => points.reduce((least, q) => (q === p ? least : Math.min(least, Math.hypot(p.x - q.x, p.y - q.y))), Infinity))
    .sort((a, b) => a - b);
  const median = gaps[gaps.length >> 1];
  return median > 0 && median < Infinity ? median : 1;
}
