// Draws switches and hosts, each by its part in the flow.

import { copyColour, palette } from './palette.js';
import { cross, disc, glyph, strokeCurves } from './pen.js';

const precedence = ['source', 'leak', 'missed', 'receiver'];

/** The role to draw a switch in: the first in precedence that one of its hosts has. */
export const roleOf = (node, scene) => scene.roles && precedence.find((role) => node.hosts.some((host) => scene.roles.get(host.name) === role));

export function drawNodes(g, scene) {
  const { frame } = g;
  const colours = new Map();
  for (const step of [...scene.others?.filter((other) => !other.to) ?? [], ...(scene.steps ?? []).toSorted((a, b) => !a.to - !b.to)]) {
    if (step.kind === 'tree') colours.set(step.from.switch, copyColour(step.copy));
  }
  const marked = [];
  for (const node of frame.visible) {
    const [point, colour, satellites] = [frame.at(node), colours.get(node.name), frame.satellites(node)];
    for (const satellite of satellites) {
      const role = scene.roles?.get(satellite.host.name);
      const wire = { from: point, via: { x: (point.x + satellite.x) / 2, y: (point.y + satellite.y) / 2 }, to: satellite };
      const used = colour && (role === 'source' || role === 'receiver');
      strokeCurves(g, [wire], used ? colour : palette.link, used ? 2 : 1);
      if (role) marked.push([satellite, satellite.radius, role, colour]);
      else disc(g, satellite, satellite.radius - 1, { fill: palette['node-edge'] });
    }
    const role = !satellites.length && roleOf(node, scene);
    if (role) marked.push([point, frame.radius, role, colour]);
    const edge = node.connected ? colour ?? palette['node-edge'] : palette.bad;
    const size = frame.radius * (scene.steps?.length ? 0.72 : 0.85);
    disc(g, point, size, size < 2.5 ? { fill: edge } : { fill: palette.node, edge, width: Math.max(1, 0.27 * frame.radius) });
    if (node.unplaced) disc(g, point, 1.5 * frame.radius + 2, { edge: palette.muted, width: 1.2, dash: [2.5, 2.5] });
    if (!node.connected) glyph(g, point, 0, 0.4 * size, cross, palette.bad, 1.4);
  }
  marked.sort((a, b) => precedence.indexOf(b[2]) - precedence.indexOf(a[2]));
  for (const mark of marked) drawRole(g, ...mark);
  drawRings(g, scene);
}

function drawRole(g, point, radius, role, colour = copyColour(0)) {
  const size = radius + 1;
  const casing = { edge: palette.map, width: Math.min(2, 0.35 * size) };
  if (role === 'source') {
    const big = Math.max(6, size + 1.5);
    disc(g, point, big + 6, { fill: palette.ink, alpha: 0.13 });
    disc(g, point, big, { fill: palette.ink, ...casing });
    disc(g, point, 0.36 * big, { fill: palette.map });
  } else if (role === 'receiver') {
    disc(g, point, size, { fill: colour, ...casing });
  } else if (role === 'leak') {
    disc(g, point, size + 4, { fill: palette.bad, alpha: 0.22 });
    disc(g, point, size, { fill: palette.bad, ...casing });
  } else {
    disc(g, point, size, { fill: palette.map, edge: palette.bad, width: 2 });
  }
}

/** The switches to highlight: picked, inspected, pointed at, or under the keyboard's cursor. */
export function highlighted(scene) {
  return [scene.cursor, scene.hover?.node?.name, scene.picked?.switch, scene.port?.switch].filter(Boolean);
}

function drawRings(g, scene) {
  const host = g.frame.network.hosts.get(scene.picked?.host);
  if (host?.node) {
    const satellite = g.frame.satellites(host.node).find((s) => s.host === host);
    disc(g, satellite ?? g.frame.at(host.node), (satellite ?? g.frame).radius + 5, { edge: palette.ink, width: 2 });
  }
  for (const name of new Set(highlighted(scene))) {
    const node = g.frame.network.byName.get(name);
    if (node) disc(g, g.frame.at(node), g.frame.radius + 6.5, { edge: name === scene.cursor ? palette.accent : palette.ink, width: 2 });
  }
}
