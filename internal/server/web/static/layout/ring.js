// Places the switches of a mesh of tunnels in a ring, since each is one hop from every other.

/** Returns null unless every switch has tunnels. */
export function inRing(nodes) {
  if (nodes.length < 3 || !nodes.every((node) => node.tunnel_address)) return null;
  const byName = nodes.toSorted((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
  const points = [];
  byName.forEach((node, i) => {
    const angle = (2 * Math.PI * i) / nodes.length;
    points[node.index] = { x: Math.sin(angle), y: -Math.cos(angle) };
  });
  return { points };
}
