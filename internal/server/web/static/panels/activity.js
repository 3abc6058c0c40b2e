// The latest events, in words.

import { $, h, render } from '../dom.js';
import { state } from '../state.js';
import { tone } from '../words.js';

function subject({ kind, name }) {
  const { network } = state;
  if (kind === 'link' || kind === 'detour') return network?.links.find((link) => name.startsWith(`${link.key}--`) || name.endsWith(`--${link.key}`))?.title ?? name;
  if (kind === 'switch') return network?.switchTitle(name) ?? name;
  return kind === 'ids' ? 'Link IDs' : name;
}

const line = (event) => h('li', { title: event.message },
  h('i.mark', { class: tone(event.state) }),
  h('span.clip', event.kind !== 'ids' && h('span.muted', `${event.kind} `), h('bdi', subject(event))),
  h('b.grow', event.state.replace('_', ' ')),
  h('time', new Date(event.time).toLocaleTimeString('en-GB')));

export function renderActivity() {
  $('activity').hidden = !state.events.length || Boolean(state.draft);
  render($('activity'), h('h3', 'Activity'), h('ol', { tabindex: 0, 'aria-label': 'Events, the latest first' }, state.events.map(line)));
}
