// Draws links, their traffic, and the steps of a flow over them.

import { portKey } from '../network.js';
import { along } from './frame.js';
import { copyColour, palette } from './palette.js';
import { bar, chevron, cross, disc, glyph, headingOf, strokeCurves } from './pen.js';

export function drawLinks(g, scene) {
  const { frame } = g;
  const { network } = frame;
  const width = Math.max(0.8, 0.24 * frame.radius);
  const curves = (links) => links.map((link) => frame.curve(link));
  const { up = [], pending = [], unknown = [], down = [] } = Object.groupBy(network.links, (link) => (scene.cut?.has(link.key) ? 'down' : link.state));
  const crowded = network.links.length > 4 * network.nodes.length;

  for (const link of scene.rates?.size ? network.links : []) {
    const packets = (scene.rates.get(link.key)?.packets ?? 0) + (scene.rates.get(portKey(link.b))?.packets ?? 0);
    if (packets) strokeCurves(g, curves([link]), palette.traffic, width * (4 + 2 * Math.log10(1 + packets)));
  }
  const marked = [network.byPort.get(scene.picked?.link), scene.port && network.linkAt(scene.port), network.byPort.get(scene.hover?.link?.key)];
  strokeCurves(g, curves(marked.filter(Boolean)), palette.ink, 5 * width + 4, { alpha: 0.14 });
  strokeCurves(g, curves(up), palette.link, width, { alpha: (crowded ? 0.45 : 1) * (scene.steps?.length ? 0.7 : 1) });
  strokeCurves(g, curves(pending), palette.warn, width, { dash: [3, 3] });
  strokeCurves(g, curves(unknown), palette.muted, width + 0.4, { dash: [2, 5] });
  // A switch that has died has many tunnels down, which would hide the rest if each were bold and had a cross.
  const { orphaned = [], broken = [] } = Object.groupBy(down, (link) => (link.tunnel && !(link.from.connected && link.to.connected) ? 'orphaned' : 'broken'));
  strokeCurves(g, curves(orphaned), palette.bad, 1, { dash: [5, 4], alpha: crowded ? 0.35 : 1 });
  strokeCurves(g, curves(broken), palette.bad, width + 0.4, { dash: [5, 4] });
  for (const curve of curves(broken)) {
    const [middle, size] = [along(curve, 0.5), Math.max(4.5, frame.radius + 1)];
    disc(g, middle, size, { fill: palette.bad, edge: palette.map, width: 2 });
    glyph(g, middle, 0, 0.36 * size, cross, palette.map, 1.7);
  }
}

/** Copies that share a link run side by side, closer together when there are many. */
function stepCurves(frame, steps, width) {
  const crossing = steps.filter((step) => step.to && frame.network.linkAt(step.from));
  return [...Map.groupBy(crossing, (step) => frame.network.linkAt(step.from)).values()].flatMap((shared) => {
    const lane = width * Math.min(1.15, 5 / shared.length);
    return shared.map((step, i) => ({ ...frame.curveFrom(step.from, (i - (shared.length - 1) / 2) * lane), step, alone: shared.length === 1 }));
  });
}

const colourOf = (step) => ({ stray: palette.warn, loop: palette.bad }[step.kind] ?? copyColour(step.copy));

export function drawSteps(g, scene) {
  const { frame } = g;
  const width = Math.max(1.7, 0.48 * frame.radius);
  const former = stepCurves(frame, scene.former ?? scene.others ?? [], width).filter(({ step }) => frame.network.linkAt(step.from).state === 'up');
  for (const curve of former) strokeCurves(g, [curve], colourOf(curve.step), width, { alpha: 0.3, dash: [width, width] });

  // Until the controller repairs it, a tree still has a link that was cut, and would hide the cut.
  const uncut = (scene.steps ?? []).filter((step) => !scene.cut?.has(portKey(step.from)));
  const curves = stepCurves(frame, uncut, width).sort((a, b) => (a.step.kind !== 'tree') - (b.step.kind !== 'tree'));
  const groups = Map.groupBy(curves, ({ step }) => colourOf(step));
  if (curves.length < 300) for (const [colour, group] of groups) strokeCurves(g, group, colour, 3.4 * width, { alpha: 0.12 });
  for (const [colour, group] of groups) strokeCurves(g, group, colour, width);
  for (const curve of curves.filter((c) => c.alone && c.length > 12 * width + 10)) {
    const middle = along(curve, 0.5);
    glyph(g, middle, headingOf(curve), 1.5 * width, chevron, colourOf(curve.step), 0.8 * width);
  }
}

/** Marks each veto by a bar across its link, near the port. A host's port has no link, so its bar goes across the switch. */
export function drawVetoes(g, scene) {
  for (const port of scene.vetoes ?? []) {
    const curve = g.frame.curveFrom(port);
    if (!curve) {
      const node = g.frame.network.byName.get(port.switch);
      if (node) glyph(g, g.frame.at(node), Math.PI / 4, 3 + g.frame.radius, bar, palette.bad, 2.5);
      continue;
    }
    const place = along(curve, Math.min(0.4, (g.frame.radius + 12) / curve.length));
    glyph(g, place, headingOf(curve), 2 + 0.6 * g.frame.radius, bar, palette.bad, 2.5);
  }
}

/** Draws packets on their way, closer together on a busier link. */
export function drawPackets(g, rates, seconds) {
  const { frame } = g;
  const radius = Math.max(1, 0.2 * frame.radius);
  for (const link of frame.network.links) {
    for (const port of [link.a, link.b]) {
      const rate = rates.get(portKey(port));
      const curve = rate && link.state === 'up' && frame.curveFrom(port);
      if (!curve) continue;
      const spacing = 120 / (1 + Math.round(Math.log10(1 + rate.packets)));
      const clear = frame.radius + 4;
      for (let d = (seconds * 70) % spacing; d < curve.length - clear; d += spacing) {
        const point = along(curve, d / curve.length);
        if (d > clear && frame.shows(point, 0)) disc(g, point, radius + 0.7, { fill: palette.spark, edge: palette.accent, width: 1 });
      }
    }
  }
}
