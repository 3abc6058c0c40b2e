// The keyboard on a map: arrows go from switch to switch, Shift and arrows pan, and Enter picks.

const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const panStep = 80;

const least = (items, cost) => items.reduce((best, item) => (cost(item) < (best ? cost(best) : Infinity) ? item : best), null);

/** The nearest switch in a direction. Distance to the side counts more than distance ahead. */
function next(nodes, from, [dx, dy]) {
  return least(nodes, (node) => {
    const [x, y] = [node.x - from.x, node.y - from.y];
    const ahead = x * dx + y * dy;
    return ahead > 1e-9 ? ahead + 2 * Math.abs(x * dy - y * dx) : Infinity;
  });
}

export function followKeys(view, { onPick, onCursor }) {
  const current = () => view.network?.byName.get(view.cursor);
  const go = (node) => {
    view.cursor = node?.name ?? null;
    view.redraw();
    if (!node) return;
    view.reveal(node);
    onCursor(node);
  };
  const middle = () => {
    const frame = view.measure();
    return frame && least(view.network.nodes, (n) => Math.hypot(frame.at(n).x - frame.width / 2, frame.at(n).y - frame.height / 2));
  };

  view.element.addEventListener('blur', () => go(null));
  view.element.addEventListener('pointerdown', () => go(null));
  view.element.addEventListener('keydown', (event) => {
    const arrow = arrows[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (arrow && event.shiftKey) view.move(-arrow[0] * panStep, -arrow[1] * panStep);
    else if (arrow) go(current() ? next(view.network.nodes, current(), arrow) ?? current() : middle());
    else if ((event.key === 'Enter' || event.key === ' ') && current()) onPick({ node: current() });
    else return;
    event.preventDefault();
  });
}
