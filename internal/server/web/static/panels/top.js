// The bar at the top: the fabric's health, and whether the page reaches the controller.

import { token } from '../api.js';
import { mayPlay, togglePause } from '../demo.js';
import { $, h, iconButton, render } from '../dom.js';
import { state } from '../state.js';
import { count, number, tone } from '../words.js';
import { protectionButton } from './protection.js';
import { showShortcuts } from './shortcuts.js';
import { askForToken } from './token.js';

const connections = { connecting: 'Connecting', lost: 'Reconnecting', locked: 'Needs a token' };
const sum = (counts) => Object.values(counts).reduce((a, b) => a + b, 0);

/** The indicator's colour and words. It is green only when the page reaches the controller, and that reaches every switch. */
function health({ connection, status, cut, paused }) {
  if (connection !== 'live') return [tone(connection), connections[connection]];
  if (!status) return [tone('connecting'), connections.connecting];
  if (paused) return ['warn', 'Controller paused'];
  if (!status.switches_connected) return ['bad', 'No switch connected'];
  const missing = status.switches - status.switches_connected;
  if (missing) return ['warn', `${count(missing, 'switch', 'switches')} disconnected`];
  return ['good', cut ? 'Live demo' : 'Live'];
}

function tally(label, good, all, note) {
  return h('span.tally', { class: good < all && 'bad' }, h('b', good < all ? `${number(good)} of ${number(all)}` : number(all)), ` ${label[all === 1 ? 0 : 1]}`, note);
}

export function renderTop() {
  const { status: s, connection, seeAlso } = state;
  const [colour, words] = health(state);
  render($('summary'),
    h('span.badge', { id: 'health', class: colour, role: 'status' }, words),
    s?.role === 'read-only' && h('span.badge.plain', { id: 'read-only' }, 'Read-only'),
    s && [
      tally(['switch', 'switches'], s.switches_connected, s.switches),
      tally(['link', 'links'], s.links.up, sum(s.links), s.links.unknown > 0 && ` up, ${number(s.links.unknown)} unknown`),
      tally(['host', 'hosts'], s.hosts, s.hosts),
      tally(['flow', 'flows'], sum(s.flows) - s.flows.failed - s.flows.partial, sum(s.flows)),
      protectionButton(s),
    ]);
  render($('see-also'),
    mayPlay() && h('button', { id: 'pause', onclick: togglePause }, state.paused ? 'Resume controller' : 'Pause controller'),
    seeAlso && h('a.button', { href: seeAlso.url }, seeAlso.title));
  render($('tools'),
    iconButton('keys', 'Keyboard shortcuts', showShortcuts),
    (token.get() || connection === 'locked') && iconButton('key', 'Token', askForToken));
}
