// Names as many switches and hosts as fit, the most important first, each on its emptiest side.

import { count } from '../words.js';
import { highlighted, roleOf } from './nodes.js';
import { palette } from './palette.js';
import { glyph } from './pen.js';
import { Space } from './space.js';

const maxLength = 28;
const sides = [[1, 0], [-1, 0], [0, -1], [0, 1], [0.7, -0.7], [-0.7, -0.7], [0.7, 0.7], [-0.7, 0.7]];
/** A host's name goes under it. That of a host of the flow may go beside it, or a line lower. */
const hostSides = [[0, 1], [1, 0], [-1, 0], [0, 2.5]];
const widths = new Map();
const preferences = new WeakMap();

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

const shortened = (text) => (text.length > maxLength ? `${[...text].slice(0, maxLength - 1).join('')}…` : text);

function tallyOf(host, scene) {
  const received = scene.test?.sent ? scene.test.received.get(host.name) : undefined;
  if (received === undefined) return {};
  const whole = received === scene.test.sent && scene.roles?.get(host.name) !== 'leak';
  return { whole, tally: whole ? ' ✓' : ` ${received}/${scene.test.sent}` };
}

const rankOf = (chosen, role) => (chosen ? 3 : role === 'source' ? 2 : role ? 1 : 0);

/** A switch that stands for hosts of the flow names them too, as the list of receivers does. */
function titleOf(node, hosts, scene) {
  const picked = hosts.filter((host) => host.name === scene.picked?.host);
  const named = picked.length ? picked : hosts.filter((host) => scene.roles?.has(host.name));
  if (!named.length || (node.label && hosts.length === 1)) return shortened(node.title);
  return `${shortened(node.title)} · ${named.length === 1 ? shortened(named[0].name) : count(named.length, 'host')}`;
}

/** What there is to name at a switch: itself, and the hosts drawn under it. */
function marksAt(node, frame, scene, chosen) {
  const satellites = frame.satellites(node);
  const hidden = satellites.length ? [] : node.hosts;
  const isPicked = (host) => host.name === scene.picked?.host;
  return [
    {
      point: frame.at(node), radius: frame.radius, sides: sidesOf(node), links: node.links.length, title: titleOf(node, hidden, scene),
      rank: rankOf(chosen.includes(node.name) || hidden.some(isPicked), !satellites.length && roleOf(node, scene)),
      ...hidden.length === 1 && tallyOf(hidden[0], scene),
    },
    ...satellites.map(({ host, x, y, radius }) => {
      const rank = rankOf(isPicked(host), scene.roles?.get(host.name));
      return { point: { x, y }, radius, rank, sides: rank ? hostSides : hostSides.slice(0, 1), links: 0, small: true, title: shortened(host.name) };
    }),
  ];
}

/** The way from a point to the nearest part of a box. */
const wayTo = ([left, top, right, bottom], { x, y }) => [Math.max(left - x, Math.min(0, right - x)), Math.max(top - y, Math.min(0, bottom - y))];
const distance = (box, point) => Math.hypot(...wayTo(box, point));

/** A label that has to stand near other marks is tied to its own by a line. */
function drawLeader(g, { point, radius }, box) {
  const [dx, dy] = wayTo(box, point);
  const start = radius / Math.hypot(dx, dy);
  g.save();
  glyph(g, point, 0, 1, [[[dx * start, dy * start], [dx, dy]]], palette.ink, 1);
  g.restore();
}

/** Whether a label is plainly nearer to its own mark than to any of the others. */
function belongs(box, mark, others) {
  const reach = distance(box, mark.point) + (mark.small ? 1 : 8);
  return others.every((other) => other === mark || distance(box, other.point) >= reach);
}

/** Returns the labels that it drew. */
export function drawLabels(g, scene, obstacles) {
  const { frame } = g;
  const space = new Space(frame);
  const chosen = highlighted(scene);
  const marks = frame.visible.flatMap((node) => marksAt(node, frame, scene, chosen)).sort((a, b) => b.rank - a.rank || b.links - a.links);
  for (const { point: { x, y }, radius, rank } of marks) space.take([x, y, x, y], 0.7 * radius, rank ? 2 : 1);
  for (const box of obstacles) space.take(box, 0, 3);

  // Among tightly packed switches, a few well-spaced names say more than many.
  const tight = frame.room < 22;
  const bold = marks.filter((mark) => mark.rank);
  const drawn = [];
  Object.assign(g, { textBaseline: 'middle', textAlign: 'left', lineJoin: 'round', lineWidth: 3.5, strokeStyle: palette.map });
  let font;
  for (const mark of frame.room < 14 && scene.steps?.length ? bold : marks) {
    const { point, radius, rank, title, tally, whole } = mark;
    const size = mark.small ? 10 : frame.room > 60 ? 13 : tight ? 11 : 12;
    const wanted = `${rank ? 600 : 400} ${size}px ${palette.font}`;
    if (wanted !== font) g.font = font = wanted;
    const width = widthOf(g, title) + (tally ? g.measureText(tally).width : 0);
    const boxes = mark.sides.map((side) => boxAt(point, side, radius + (rank > 1 ? 9 : 5), width, size));
    const fits = (weight, others) => boxes.find((box) => space.free(box, weight) && belongs(box, mark, others));
    const clear = fits(1, marks);
    const box = clear ?? (rank ? fits(2, bold) : undefined) ?? (rank > 1 ? fits(3, []) ?? boxes[0] : undefined);
    if (!box) continue;
    if (!clear) drawLeader(g, mark, box);
    const [x, middle] = [box[0], (box[1] + box[3]) / 2];
    space.take(box, mark.small ? 0 : tight ? 16 : 2, 3);
    write(g, title, x, middle, rank ? palette.ink : palette.muted);
    if (tally) write(g, tally, x + widthOf(g, title), middle, whole ? palette.good : palette.bad);
    drawn.push({ text: title, point, box });
  }
  return drawn;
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
