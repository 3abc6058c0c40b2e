// Places a data centre's switches in rows, with the hosts' switches at the bottom.

import { hopsFrom, mean } from './graph.js';

/** Returns null unless the network is two to four tiers, with links only between one and the next. */
export function inTiers(nodes, neighbours) {
  const leaves = nodes.filter((node) => node.hosts.length).map((node) => node.index);
  const { hops, order } = hopsFrom(neighbours, leaves);
  const tiers = [...Map.groupBy(order, (v) => hops[v]).values()];
  const flat = neighbours.some((around, v) => around.some((w) => hops[w] === hops[v]));
  if (flat || order.length < nodes.length || tiers.length < 2 || tiers.length > 4 || leaves.length < Math.max(2, nodes.length / 3)) return null;

  const points = [];
  const below = (v) => neighbours[v].filter((w) => hops[w] < hops[v]);
  // Leaves under the same switches stand together, as a pod.
  const pods = [...Map.groupBy(leaves, (v) => Math.min(...neighbours[v])).values()];
  const width = leaves.length - 1 + 0.5 * (pods.length - 1);
  let x = 0;
  for (const pod of pods) {
    for (const v of pod) points[v] = { x: x++, y: 0 };
    x += 0.5;
  }
  tiers.slice(1).forEach((tier, level) => {
    const y = (-0.42 * width * (level + 1)) / Math.max(1.5, tiers.length - 1);
    const groups = [...Map.groupBy(tier, (v) => mean(below(v), (w) => points[w].x).toFixed(3))].sort(([a], [b]) => a - b);
    const step = groups.length === 1 ? (0.8 * width) / tier.length : Math.min(1, (width + 1) / tier.length);
    let free = -Infinity;
    for (const [centre, group] of groups) {
      const first = Math.max(free, centre - (step * (group.length - 1)) / 2);
      group.forEach((v, i) => (points[v] = { x: first + i * step, y }));
      free = first + group.length * step;
    }
  });
  return { points };
}
