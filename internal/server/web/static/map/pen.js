// The few marks that the map is made of.

export function strokeCurves(g, curves, colour, width, { alpha = 1, dash = [] } = {}) {
  Object.assign(g, { strokeStyle: colour, lineWidth: width, globalAlpha: alpha, lineCap: dash.length ? 'butt' : 'round' });
  g.setLineDash(dash);
  // One path for all the curves would be far slower, as its crossings must be worked out.
  for (const { from, via, to } of curves) {
    if (offCanvas(g, from, to)) continue;
    g.beginPath();
    g.moveTo(from.x, from.y);
    if (Math.abs(from.x + to.x - 2 * via.x) + Math.abs(from.y + to.y - 2 * via.y) < 0.1) g.lineTo(to.x, to.y);
    else g.quadraticCurveTo(via.x, via.y, to.x, to.y);
    g.stroke();
  }
  g.setLineDash([]);
  g.globalAlpha = 1;
}

function offCanvas(g, p, q) {
  const margin = 40;
  return Math.max(p.x, q.x) < -margin || Math.max(p.y, q.y) < -margin ||
    Math.min(p.x, q.x) > g.frame.width + margin || Math.min(p.y, q.y) > g.frame.height + margin;
}

export function disc(g, { x, y }, radius, { fill, edge, width = 1.5, alpha = 1, dash }) {
  g.globalAlpha = alpha;
  if (dash) Object.assign(g, { lineCap: 'butt' }).setLineDash(dash);
  g.beginPath();
  g.arc(x, y, radius, 0, 2 * Math.PI);
  if (fill) Object.assign(g, { fillStyle: fill }).fill();
  if (edge) Object.assign(g, { strokeStyle: edge, lineWidth: width }).stroke();
  if (dash) g.setLineDash([]);
  g.globalAlpha = 1;
}

/** Strokes lines through points that are given around a centre, turned by angle. */
export function glyph(g, centre, angle, size, lines, colour, width) {
  const [cos, sin] = [size * Math.cos(angle), size * Math.sin(angle)];
  Object.assign(g, { strokeStyle: colour, lineWidth: width, lineCap: 'round', lineJoin: 'round' }).beginPath();
  for (const line of lines) line.forEach(([x, y], i) => g[i ? 'lineTo' : 'moveTo'](centre.x + x * cos - y * sin, centre.y + x * sin + y * cos));
  g.stroke();
}

export const cross = [[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]];
export const chevron = [[[-0.6, -1], [0.6, 0], [-0.6, 1]]];
export const bar = [[[0, -1], [0, 1]]];

export const headingOf = ({ from, to }) => Math.atan2(to.y - from.y, to.x - from.x);
