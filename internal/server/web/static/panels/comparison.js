// Three maps of one tree: a classic Bloom filter, the paper's first-fit, and the flow's own headers.

import { $, h, render } from '../dom.js';
import { followPointer } from '../map/pointer.js';
import { MapView } from '../map/view.js';
import { rolesIn } from '../scene.js';
import { state } from '../state.js';
import { count } from '../words.js';
import { figure, problem } from './parts.js';

const schemes = {
  classic: ['Classic Bloom filter', 'Random link IDs in one unchecked header'],
  paper: ['Yes-no filter, first-fit', 'As published, in one unchecked header'],
  installed: ['yesno', 'The checked headers that this flow uses'],
};

const caption = h('div.caption');
const columns = Object.keys(schemes).map((name) => {
  const [head, canvas, foot] = [h('header'), h('div.map'), h('footer')];
  const view = new MapView(canvas, () => [$('zoom')]);
  followPointer(view);
  return { name, head, view, foot, element: h('section.scheme', { id: `scheme-${name}` }, head, canvas, foot) };
});
$('comparison').append(caption, ...columns.map((column) => column.element));

function verdict({ leaks, loops, strays }) {
  if (leaks || loops) return ['bad', [leaks && 'leaks', loops && 'loops'].filter(Boolean).join(' and ')];
  return strays ? ['warn', 'strays'] : ['good', 'exact'];
}

const counted = (n, one, colour) => figure(n, n === 1 ? one : `${one}s`, n > 0 && colour);

function summary({ schemes: results, tree_links: links }) {
  const tree = `The same tree of ${count(links, 'link')}, written three ways.`;
  if (results.every((scheme) => verdict(scheme)[0] === 'good')) return `${tree} It is small enough for all three; they differ on larger trees.`;
  const key = (kind, text) => h('span.key', h('i.mark', { class: kind }), text);
  return [h('span', tree), key('leak', 'Leak'), key('loop', 'Loop'), key('stray', 'Stray')];
}

/** Gives the maps the network's shape, within reason. A wide one gets a row each, and any other a column. */
function fitTo({ bounds, gap }) {
  const aspect = Math.max(0.7, Math.min(3, (bounds.width + gap) / (bounds.height + gap)));
  $('comparison').style.setProperty('--aspect', aspect);
  $('comparison').classList.toggle('wide', aspect > 1.3);
}

export function renderComparison() {
  const { comparison, flow, network, view } = state;
  $('comparison').hidden = view !== 'compare';
  if (network?.nodes.length) fitTo(network.layout);
  const results = (flow && network && !comparison?.error && comparison?.schemes) || [];
  render(caption, problem(comparison?.error), results.length ? summary(comparison) : !comparison?.error && h('span.muted', 'Comparing…'));
  for (const { name, head, view: map, foot } of columns) {
    const result = results.find((scheme) => scheme.name === name);
    const [colour, text] = result ? verdict(result) : [];
    render(head, h('div.row', h('h2.grow', schemes[name][0]), result && h('span.badge', { class: colour }, text)), h('p.muted', schemes[name][1]));
    render(foot, result && h('div.figures',
      counted(result.leaks, 'leak', 'bad'), counted(result.loops, 'loop', 'bad'), counted(result.strays, 'stray', 'warn'), counted(result.headers.length, 'header')));
    map.show(network, result ? { steps: result.steps, roles: rolesIn(flow, result.steps), cut: state.cut } : {});
  }
}
