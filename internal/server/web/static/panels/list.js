// The list of flows.

import { h, icon } from '../dom.js';
import { changeQuery, newFlow, selectFlow } from '../flows.js';
import { mayChange, state } from '../state.js';
import { count, match, matchedVLAN, number } from '../words.js';
import { badge } from './parts.js';

const maxLimit = 10000;
const maxRows = 200;

const titleOf = (host) => state.network?.hostTitle(host) ?? host;

function row(flow) {
  const to = flow.receivers.length === 1 ? titleOf(flow.receivers[0]) : count(flow.receivers.length, 'receiver');
  const matched = [flow.match?.destination, matchedVLAN(flow.match)].filter(Boolean).join(' ');
  return h('li', h('button.item', { onclick: () => selectFlow(flow.name) },
    h('span.row', h('b.grow.clip', flow.name), badge(flow.status.state)),
    h('span.row.muted', h('span.grow.clip', h('bdi', titleOf(flow.source)), ' → ', h('bdi', to)), h('code.clip', matched))));
}

function nothing({ automatic, text }) {
  if (text) return h('p.empty', 'No flow matches.');
  if (automatic) return h('p.empty', 'Flows that the controller makes from the hosts’ own traffic appear here.');
  return h('p.empty', h('b', 'No flows yet'), mayChange() && 'Choose New flow, then click a source and its receivers on the map.');
}

export function flowList() {
  const { list, query } = state;
  const text = query.text.trim().toLowerCase();
  const words = (f) => [f.name, f.source, titleOf(f.source), match(f.match), f.status.state].join(' ').toLowerCase();
  const found = text ? list.flows.filter((flow) => words(flow).includes(text)) : list.flows;
  const kind = (label, automatic) => h('button', { 'aria-pressed': query.automatic === automatic, onclick: () => changeQuery({ automatic }) }, label);
  // A filter looks through as many flows as one request can bring.
  const filter = ({ target: { value } }) => {
    changeQuery({ text: value });
    const limit = value ? maxLimit : maxRows;
    if (limit !== query.limit) changeQuery({ limit });
  };
  return [
    h('div.row', h('h2.grow', 'Flows'), mayChange() && h('button.primary', { id: 'new-flow', disabled: !state.network, onclick: () => newFlow() }, icon('plus'), 'New flow')),
    h('div.row',
      h('div.segments', { role: 'group', 'aria-label': 'Kind of flow' }, kind('Declared', false), kind('Automatic', true)),
      h('input.grow', { type: 'search', placeholder: 'Filter', 'aria-label': 'Filter the flows', value: query.text, oninput: filter })),
    found.length ? h('ul.items', found.slice(0, maxRows).map(row)) : state.network && state.status && list.total !== null && nothing(query),
    list.total > maxRows && h('p.muted', `Showing ${number(Math.min(found.length, maxRows))} of ${number(list.total)}.`,
      list.total > maxLimit && ` The filter sees the first ${number(maxLimit)}.`),
  ];
}
