// Mouse, pen and touch on a map: drag, wheel, pinch, point and click.

const slop = 4;

export function followPointer(view, { onPick = () => {}, onHover = () => {} } = {}) {
  const { element } = view;
  const down = new Map();
  let dragged = false;
  const pointOf = (event) => {
    const box = element.getBoundingClientRect();
    return { x: event.clientX - box.left, y: event.clientY - box.top };
  };
  const hover = (target, point) => {
    const thing = (t) => t?.node ?? t?.host ?? t?.link;
    if (thing(target) !== thing(view.hover)) view.redraw();
    view.hover = target;
    element.classList.toggle('pointing', Boolean(target));
    onHover(target, point);
  };

  element.addEventListener('pointerdown', (event) => {
    if (event.button) return;
    dragged = down.size > 0;
    down.set(event.pointerId, pointOf(event));
    element.setPointerCapture(event.pointerId);
  });
  element.addEventListener('pointermove', (event) => {
    const [point, before] = [pointOf(event), down.get(event.pointerId)];
    if (!before) return hover(view.frame?.hit(point), point);
    dragged ||= Math.hypot(point.x - before.x, point.y - before.y) > slop;
    if (!dragged) return;
    hover(null);
    const other = [...down.values()].find((p) => p !== before);
    const span = (p) => Math.hypot(p.x - other.x, p.y - other.y) || 1;
    view.move((point.x - before.x) / down.size, (point.y - before.y) / down.size, other ? span(point) / span(before) : 1, other);
    down.set(event.pointerId, point);
  });
  element.addEventListener('pointerup', (event) => {
    if (down.delete(event.pointerId) && !dragged) onPick(view.measure()?.hit(pointOf(event)));
  });
  element.addEventListener('pointercancel', (event) => down.delete(event.pointerId));
  element.addEventListener('pointerleave', () => hover(null));
  element.addEventListener('wheel', (event) => {
    event.preventDefault();
    hover(null);
    // A pinch on a touchpad comes as a small wheel movement with Ctrl.
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 5 : 1);
    view.move(0, 0, Math.exp(-Math.max(-300, Math.min(300, pixels)) / 450), pointOf(event));
  }, { passive: false });
}
