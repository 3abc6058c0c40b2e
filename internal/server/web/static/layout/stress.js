// Places any graph so that distances on the page follow hop counts. It starts from
// the two main axes of the distances to a few pivots, then corrects pairs of nodes.

import { direction, hopsFrom, mean, separate } from './graph.js';

const maxPivots = 40;
const maxPairs = 250000;
const rounds = 24;

export function byStress(neighbours) {
  if (neighbours.length < 2) return { points: neighbours.map(() => ({ x: 0, y: 0 })) };
  const pivots = choosePivots(neighbours);
  const [xs, ys] = mainAxes(pivots.map((pivot) => pivot.hops));
  const longest = Math.max(...pivots.map((pivot) => pivot.hops.reduce((a, b) => Math.max(a, b))));
  const scale = longest / 2 / (xs.reduce((most, x) => Math.max(most, Math.abs(x)), 0) || 1);
  const points = xs.map((x, v) => ({ x: x * scale + 0.1 * direction(v).x, y: ys[v] * scale + 0.1 * direction(v).y }));
  relax(points, neighbours, pivots, longest);
  align(points, neighbours);
  separate(points, 0.4);
  return { points };
}

/** Each pivot is the node farthest from the earlier pivots. An unreachable node counts as a little farther than the farthest reachable one. */
function choosePivots(neighbours) {
  const pivots = [];
  const nearest = neighbours.map(() => Infinity);
  for (let node = 0; pivots.length < Math.min(maxPivots, neighbours.length);) {
    const found = hopsFrom(neighbours, [node]);
    const beyond = Math.max(found.hops[found.order.at(-1)] + 1, Math.sqrt(neighbours.length) / 2);
    const hops = Array.from(found.hops, (d) => (d < 0 ? beyond : d));
    pivots.push({ node, hops });
    hops.forEach((d, v) => (nearest[v] = Math.min(nearest[v], d)));
    node = nearest.reduce((far, d, v) => (d > nearest[far] ? v : far), 0);
  }
  return pivots;
}

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);

/** Classical scaling: centres the squared distances both ways, and finds two axes by power iteration. */
function mainAxes(distances) {
  const squares = distances.map((row) => row.map((d) => d * d));
  const columnMeans = squares[0].map((_, v) => mean(squares, (row) => row[v]));
  const rows = squares.map((row) => {
    const rowMean = mean(row, (d) => d) - mean(columnMeans, (d) => d);
    return row.map((d, v) => d - rowMean - columnMeans[v]);
  });
  const products = rows.map((a) => rows.map((b) => dot(a, b)));
  const axes = [];
  for (const start of ['x', 'y']) {
    let axis = rows.map((_, i) => direction(i + 1)[start]);
    for (let i = 0; i < 60; i++) {
      axis = products.map((row) => dot(row, axis));
      for (const other of axes) {
        const overlap = dot(axis, other);
        axis = axis.map((value, j) => value - overlap * other[j]);
      }
      const length = Math.hypot(...axis) || 1;
      axis = axis.map((value) => value / length);
    }
    axes.push(axis);
  }
  return axes.map((axis) => columnMeans.map((_, v) => rows.reduce((sum, row, i) => sum + row[v] * axis[i], 0)));
}

/** Moves each node toward its right distance from the pivots and from its nearest nodes, in ever smaller steps. */
function relax(points, neighbours, pivots, longest) {
  const reach = Math.ceil(maxPairs / points.length);
  const terms = points.map((_, v) => {
    const { hops, order } = hopsFrom(neighbours, [v], reach);
    const near = order.slice(1, reach).map((w) => [points[w], hops[w]]);
    const far = pivots.filter((pivot) => hops[pivot.node] < 0).map((pivot) => [points[pivot.node], pivot.hops[v]]);
    return [...far, ...near.reverse()];
  });
  for (let round = 0; round < rounds; round++) {
    const pace = longest * (0.01 / longest) ** (round / (rounds - 1));
    points.forEach((p, v) => {
      for (const [q, wanted] of terms[v]) {
        const [dx, dy] = [p.x - q.x, p.y - q.y];
        const distance = Math.sqrt(dx * dx + dy * dy) || 1e-6;
        const share = (Math.min(0.5, pace / (wanted * wanted)) * (wanted - distance)) / distance;
        p.x += dx * share;
        p.y += dy * share;
      }
    });
  }
}

/** Turns the drawing so that its links run level or upright, if they nearly agree, as a grid's do. */
function align(points, neighbours) {
  const angles = neighbours.flatMap((around, v) => around.map((w) => 4 * Math.atan2(points[w].y - points[v].y, points[w].x - points[v].x)));
  const [sin, cos] = [mean(angles, Math.sin), mean(angles, Math.cos)];
  if (!(Math.hypot(sin, cos) > 0.6)) return;
  const turn = -Math.atan2(sin, cos) / 4;
  for (const p of points) [p.x, p.y] = [p.x * Math.cos(turn) - p.y * Math.sin(turn), p.x * Math.sin(turn) + p.y * Math.cos(turn)];
}
