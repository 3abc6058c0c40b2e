// Draws the land under a geographic network, as dots. It fades on zooming in,
// since the coasts are rough enough to put a city in the sea.

import { yOf } from '../layout/earth.js';
import { coasts } from './coasts.js';
import { palette } from './palette.js';

const pitch = 7;
/** Pixels to a degree at which the land starts to fade, and at which it is gone. */
const [fadeFrom, fadeTo] = [40, 90];

const land = new Path2D();
for (const outline of coasts) {
  outline.forEach(([longitude, latitude], i) => land[i ? 'lineTo' : 'moveTo'](longitude, yOf(latitude)));
  land.closePath();
}

const scratch = () => document.createElement('canvas').getContext('2d', { willReadFrequently: true });
const [cells, tile] = [scratch(), scratch()];

/** Paints one pixel for each dot. */
function paintCells(frame, offset) {
  Object.assign(cells.canvas, { width: Math.ceil(frame.width / pitch) + 2, height: Math.ceil(frame.height / pitch) + 2 });
  cells.fillStyle = palette.land;
  const scale = frame.scale / pitch;
  const right = frame.left + frame.width / frame.scale;
  for (const turn of [-360, 0, 360].filter((t) => t + 190 > frame.left && t - 170 < right)) {
    const origin = frame.project({ x: turn, y: 0 });
    cells.setTransform(scale, 0, 0, scale, (origin.x - offset.x) / pitch, (origin.y - offset.y) / pitch);
    cells.fill(land, 'evenodd');
  }
}

/** A pattern of the map's colour, with a round hole for each dot. */
function stencil(g, size) {
  Object.assign(tile.canvas, { width: size, height: size });
  tile.fillStyle = palette.map;
  tile.rect(0, 0, size, size);
  tile.arc(size / 2, size / 2, 0.27 * size, 0, 2 * Math.PI);
  tile.fill('evenodd');
  return g.createPattern(tile.canvas, 'repeat');
}

export function drawGround(g) {
  const { frame } = g;
  const alpha = Math.min(1, (fadeTo - frame.scale) / (fadeTo - fadeFrom));
  if (!frame.network.layout.geographic || alpha <= 0) return;
  // The dots move with the map, and stay on whole pixels.
  const origin = frame.project({ x: 0, y: 0 });
  const offset = { x: (Math.round(origin.x) % pitch) - pitch, y: (Math.round(origin.y) % pitch) - pitch };
  paintCells(frame, offset);
  const size = Math.round(pitch * devicePixelRatio);
  const [width, height] = [cells.canvas.width * size, cells.canvas.height * size];
  g.save();
  g.translate(offset.x, offset.y);
  g.scale(pitch / size, pitch / size);
  Object.assign(g, { imageSmoothingEnabled: false, globalAlpha: alpha * (frame.radius < 3 ? 0.55 : 1) }).drawImage(cells.canvas, 0, 0, width, height);
  // Dots would be taken for switches where those are small, so the land is then nearly flat.
  Object.assign(g, { globalAlpha: frame.radius < 3 ? 0.3 : 0.7, fillStyle: stencil(g, size) }).fillRect(0, 0, width, height);
  g.restore();
}
