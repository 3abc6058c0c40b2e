// What the layouts share.

const goldenAngle = Math.PI * (3 - Math.sqrt(5));

/** Returns a unit vector for an index. Consecutive indexes point in very different directions. */
export const direction = (i) => ({ x: Math.cos(i * goldenAngle), y: Math.sin(i * goldenAngle) });

export const mean = (list, value) => list.reduce((sum, item) => sum + value(item), 0) / list.length;

/** Returns the hops from the nearest source to each node, -1 where there is no path, and the nodes in order of that distance. */
export function hopsFrom(neighbours, sources, limit = Infinity) {
  const hops = new Int32Array(neighbours.length).fill(-1);
  const order = [...sources];
  for (const v of sources) hops[v] = 0;
  for (let i = 0; i < order.length && order.length < limit; i++) {
    for (const w of neighbours[order[i]]) {
      if (hops[w] >= 0) continue;
      hops[w] = hops[order[i]] + 1;
      order.push(w);
    }
  }
  return { hops, order };
}

export function boundsOf(points) {
  const range = (axis) => (points.length ? points.reduce(([a, b], p) => [Math.min(a, p[axis]), Math.max(b, p[axis])], [Infinity, -Infinity]) : [0, 0]);
  const [[left, right], [top, bottom]] = [range('x'), range('y')];
  return { x: (left + right) / 2, y: (top + bottom) / 2, width: right - left, height: bottom - top };
}

/** Pushes apart the points that are closer than gap. ease says for each point how large a share of the move it takes. */
export function separate(points, gap, ease = () => 1) {
  for (let round = 0, moved = true; round < 60 && moved; round++) {
    moved = false;
    const order = [...points.keys()].sort((i, j) => points[i].x - points[j].x);
    order.forEach((i, rank) => {
      for (let next = rank + 1; next < order.length && points[order[next]].x - points[i].x < gap; next++) {
        const j = order[next];
        const [p, q] = [points[i], points[j]];
        const distance = Math.abs(q.y - p.y) < gap ? Math.hypot(q.x - p.x, q.y - p.y) : gap;
        if (distance > 0.95 * gap) continue;
        const away = distance > gap / 1000 ? { x: (q.x - p.x) / distance, y: (q.y - p.y) / distance } : direction(i + j);
        const push = (gap - distance) / (ease(i) + ease(j));
        p.x -= away.x * push * ease(i);
        p.y -= away.y * push * ease(i);
        q.x += away.x * push * ease(j);
        q.y += away.y * push * ease(j);
        moved = true;
      }
    });
  }
}
