// Names as many switches as fit, the most important first, each on its emptiest side.

import { highlighted, roleOf } from './nodes.js';
import { palette } from './palette.js';

const cell = 4;
const maxLength = 28;
const sides = [[1, 0], [-1, 0], [0, -1], [0, 1], [0.7, -0.7], [-0.7, -0.7], [0.7, 0.7], [-0.7, 0.7]];
const widths = new Map();
const preferences = new WeakMap();

/** Which cells of the picture are taken. */
class Space {
  constructor({ width, height }) {
    this.columns = Math.ceil(width / cell);
    this.rows = Math.ceil(height / cell);
    this.taken = new Uint8Array(this.columns * this.rows);
  }

  /** Whether a box is inside the picture, and covers no cell that was taken with this weight or more. */
  free(box, weight) {
    const [left, top, right, bottom] = box.map((v) => Math.floor(v / cell));
    if (left < 0 || top < 0 || right >= this.columns || bottom >= this.rows) return false;
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) if (this.taken[row * this.columns + column] >= weight) return false;
    }
    return true;
  }

  take(box, margin, weight) {
    const [left, top, right, bottom] = box.map((v, i) => Math.floor((v + (i < 2 ? -margin : margin)) / cell));
    for (let row = Math.max(0, top); row <= Math.min(this.rows - 1, bottom); row++) {
      for (let column = Math.max(0, left); column <= Math.min(this.columns - 1, right); column++) {
        const i = row * this.columns + column;
        this.taken[i] = Math.max(this.taken[i], weight);
      }
    }
  }
}

/** The sides of a switch, those farthest from its links first. The order is the same at any zoom, so it is cached. */
function sidesOf(node) {
  if (!preferences.has(node)) {
    const angles = node.links.map((link) => (link.from === node ? link.to : link.from)).map((n) => Math.atan2(n.y - node.y, n.x - node.x));
    const crowding = ([x, y]) => Math.max(0.3, ...angles.map((a) => Math.cos(a - Math.atan2(y, x)))) + (y ? 0.14 : 0) + (x && y ? 0.04 : 0);
    preferences.set(node, sides.toSorted((a, b) => crowding(a) - crowding(b)));
  }
  return preferences.get(node);
}

function widthOf(g, text) {
  const key = g.font + text;
  if (!widths.has(key)) widths.set(key, g.measureText(text).width);
  return widths.get(key);
}

function textOf(node, scene) {
  const title = node.title.length > maxLength ? `${[...node.title].slice(0, maxLength - 1).join('')}…` : node.title;
  const received = node.hosts.length === 1 && scene.test?.sent ? scene.test.received.get(node.hosts[0].name) : undefined;
  if (received === undefined) return { title };
  const whole = received === scene.test.sent && roleOf(node, scene) !== 'leak';
  return { title, whole, tally: whole ? ' ✓' : ` ${received}/${scene.test.sent}` };
}

export function drawLabels(g, scene, obstacles) {
  const { frame } = g;
  const space = new Space(frame);
  const chosen = highlighted(scene);
  const entries = frame.visible.map((node) => {
    const role = roleOf(node, scene);
    const rank = chosen.includes(node.name) ? 3 : role === 'source' ? 2 : role ? 1 : 0;
    for (const { x, y } of [frame.at(node), ...frame.satellites(node)]) space.take([x, y, x, y], 0.7 * frame.radius, role ? 2 : 1);
    return { node, rank };
  }).sort((a, b) => b.rank - a.rank || b.node.links.length - a.node.links.length);
  for (const box of obstacles) space.take(box, 0, 3);

  // Among tightly packed switches, a few well-spaced names say more than many.
  const tight = frame.room < 22;
  const size = frame.room > 60 ? 13 : tight ? 11 : 12;
  Object.assign(g, { textBaseline: 'middle', textAlign: 'left', lineJoin: 'round', lineWidth: 3.5, strokeStyle: palette.map });
  for (const strong of [true, false]) {
    g.font = `${strong ? 600 : 400} ${size}px ${palette.font}`;
    for (const { node, rank } of entries.filter((entry) => entry.rank > 0 === strong)) {
      if (!rank && frame.room < 14 && scene.steps?.length) break;
      const { title, tally, whole } = textOf(node, scene);
      const width = widthOf(g, title) + (tally ? g.measureText(tally).width : 0);
      const boxes = sidesOf(node).map((side) => boxAt(frame.at(node), side, frame.radius + (rank > 1 ? 11 : 6), width, size));
      const fits = (weight) => boxes.find((b) => space.free(b, weight));
      const box = fits(1) ?? (rank ? fits(2) : undefined);
      if (!box && rank < 2) continue;
      const [x, top, right, bottom] = box ?? fits(3) ?? boxes[0];
      space.take([x, top, right, bottom], tight ? 16 : 1, 3);
      write(g, title, x, (top + bottom) / 2, strong ? palette.ink : palette.muted);
      if (tally) write(g, tally, x + widthOf(g, title), (top + bottom) / 2, whole ? palette.good : palette.bad);
    }
  }
}

function boxAt(point, [dx, dy], distance, width, height) {
  const x = point.x + dx * distance + ((Math.sign(dx) - 1) * width) / 2;
  const y = point.y + dy * distance + ((Math.sign(dy) - 1) * height) / 2;
  return [x, y, x + width, y + height];
}

function write(g, text, x, y, colour) {
  g.strokeText(text, x, y);
  g.fillStyle = colour;
  g.fillText(text, x, y);
}
