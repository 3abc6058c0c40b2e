// The pan and zoom. All maps share them, so that the comparison's three move together.

const minZoom = 0.4;
const maxZoom = 400;
const listeners = [];
let animation = 0;

export const stillness = matchMedia('(prefers-reduced-motion: reduce)');

/** x and y are the offset from the network's middle. At zoom 1 the network fits the view. */
export const camera = { x: 0, y: 0, zoom: 1 };

export const onCameraMove = (listener) => listeners.push(listener);

export const allowedZoom = (zoom) => Math.max(minZoom, Math.min(maxZoom, zoom));

function set(changes) {
  Object.assign(camera, changes);
  for (const listener of listeners) listener();
}

export function moveCamera(changes) {
  cancelAnimationFrame(animation);
  set(changes);
}

export function glideCamera(changes) {
  if (stillness.matches) return moveCamera(changes);
  cancelAnimationFrame(animation);
  const [from, to, start] = [{ ...camera }, { ...camera, ...changes }, performance.now()];
  const step = () => {
    const t = 1 - (1 - Math.min(1, (performance.now() - start) / 280)) ** 3;
    set({ x: from.x + (to.x - from.x) * t, y: from.y + (to.y - from.y) * t, zoom: from.zoom * (to.zoom / from.zoom) ** t });
    if (t < 1) animation = requestAnimationFrame(step);
  };
  step();
}

export const zoomBy = (factor) => glideCamera({ zoom: allowedZoom(camera.zoom * factor) });
export const fitAll = () => glideCamera({ x: 0, y: 0, zoom: 1 });
