// Finds switches and hosts by name, label or address, and flows by name.

import { $, h, icon, render } from '../dom.js';
import { selectFlow } from '../flows.js';
import { pick } from '../scene.js';
import { state } from '../state.js';
import { plain } from '../words.js';
import { map } from './stage.js';

const maxResults = 8;
let text = '';
let active = 0;

function candidates() {
  const { network, list, draft } = state;
  const show = (node, target) => () => {
    if (node) map.reveal(node, true);
    pick(target);
  };
  return [
    ...network.nodes.map((node) => ({ kind: 'switch', title: node.title, words: [node.title, node.name], run: show(node, { node }) })),
    ...[...network.hosts.values()].map((host) => ({ kind: 'host', title: host.name, words: [host.name, host.mac ?? '', ...host.addresses ?? []], run: show(host.node, { host }) })),
    ...(draft ? [] : list.flows).map(({ name }) => ({ kind: 'flow', title: name, words: [name], run: () => selectFlow(name) })),
  ];
}

/** Whole words come first, then beginnings, then the rest. */
function results() {
  const wanted = plain(text.trim());
  if (!wanted || !state.network) return [];
  const rankOf = (word) => (word === wanted ? 0 : word.startsWith(wanted) ? 1 : word.includes(wanted) ? 2 : Infinity);
  return candidates()
    .map((candidate) => ({ ...candidate, rank: Math.min(...candidate.words.map((word) => rankOf(plain(word)))) }))
    .filter(({ rank }) => rank < Infinity)
    .sort((a, b) => a.rank - b.rank)
    .slice(0, maxResults);
}

function type(value, index = 0) {
  [text, active] = [value, index];
  renderSearch();
}

function choose(result) {
  type('');
  result.run();
}

function onkeydown(event) {
  const found = results();
  const step = { ArrowDown: 1, ArrowUp: found.length - 1 }[event.key];
  if (step !== undefined && found.length) type(text, (active + step) % found.length);
  else if (event.key === 'Enter' && found[active] && !event.ctrlKey) choose(found[active]);
  else if (event.key === 'Escape' && text) type('');
  else return;
  event.preventDefault();
}

export function renderSearch() {
  const found = results();
  const option = (result, i) => h('li', {
    id: `result-${i}`, role: 'option', 'aria-selected': i === active,
    onpointerdown: (event) => event.preventDefault(), // keeps the focus in the field
    onclick: () => choose(result),
  }, h('span.grow.clip', h('bdi', result.title), result.words[1] !== result.title && h('small', result.words.at(result.words.length > 2 ? 2 : 1))), h('small', result.kind));
  render($('search'),
    h('label.row', icon('search'), h('input.grow', {
      id: 'search-text', value: text, placeholder: 'Find a switch or host', 'aria-label': 'Find a switch, host or flow', autocomplete: 'off', spellcheck: 'false',
      role: 'combobox', 'aria-controls': 'results', 'aria-expanded': found.length > 0, 'aria-activedescendant': found.length > 0 && `result-${active}` || undefined,
      oninput: ({ target }) => type(target.value), onkeydown,
    }), h('kbd', '/')),
    h('ul', { id: 'results', role: 'listbox', hidden: !text.trim() }, found.length ? found.map(option) : h('li.muted', 'Nothing has that name.')));
}
