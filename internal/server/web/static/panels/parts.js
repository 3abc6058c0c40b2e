// Small pieces that several panels use.

import { h } from '../dom.js';
import { state } from '../state.js';
import { number, sentence, tone } from '../words.js';

export const badge = (text) => h('span.badge', { class: tone(text) }, text);

export const figure = (value, label, colour) => h('div.figure', { class: colour }, h('b', number(value)), h('span', label));

export const problem = (text) => text && h('p.problem', { role: 'alert' }, sentence(text));

export const warning = (text) => text && h('p.warning', sentence(text));

export const facts = (pairs) => h('dl.facts', pairs.filter(([, value]) => value).map(([name, value]) => [h('dt', name), h('dd', value)]));

/** A host's title, followed by its name if the two differ. */
export function hostName(name) {
  const title = state.network?.hostTitle(name) ?? name;
  return h('span.name', h('bdi', title), title !== name && h('small', name));
}

/** The first items of a long list, and a line about the rest. */
export function capped(items, most, draw) {
  return [items.slice(0, most).map(draw), items.length > most && h('li.more', `and ${number(items.length - most)} more`)];
}

/** The figures of a flow or a dry run. */
export function planFigures({ headers, transmissions, strays }) {
  return h('div.figures',
    figure(headers.length, headers.length === 1 ? 'header' : 'headers'),
    figure(transmissions, transmissions === 1 ? 'link crossed' : 'links crossed'),
    figure(strays, strays === 1 ? 'stray' : 'strays', strays > 0 && 'warn'));
}
