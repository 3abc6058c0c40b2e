// Draws detours, and marks the links that have none or are too small.

import { along } from './frame.js';
import { palette } from './palette.js';
import { disc, glyph, strokeCurves } from './pen.js';

const triangle = [[[0, -1], [0.9, 0.6], [-0.9, 0.6], [0, -1]]];

export function drawProtection(g, scene) {
  const { frame } = g;
  const width = Math.max(1.4, 0.32 * frame.radius);
  // A detour runs beside its links, so that a tree on them stays in view.
  const beside = (ports = []) => ports.filter((port) => frame.network.linkAt(port)).map((port) => frame.curveFrom(port, 2.6 * width));
  strokeCurves(g, beside(scene.detour), palette.ink, width, { alpha: 0.7, dash: [3 * width, 2 * width] });
  strokeCurves(g, beside(scene.detoursInUse), palette.good, width, { dash: [3 * width, 1.2 * width] });

  // The middle of a link is for a tree's arrow, or the cross of a failure.
  const size = Math.max(1.5, 0.45 * frame.radius);
  for (const link of scene.unprotected ?? []) disc(g, along(frame.curve(link), 0.35), size, { fill: palette.map, edge: palette.warn, width: 0.45 * size });
  for (const link of scene.tooSmall ?? []) glyph(g, along(frame.curve(link), 0.65), 0, 1.5 * size + 1, triangle, palette.bad, 2);
}
