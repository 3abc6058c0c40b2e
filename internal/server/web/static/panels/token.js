// Asks for a token when the controller wants one.

import { token } from '../api.js';
import { $, h, render } from '../dom.js';
import { connect } from '../live.js';
import { state, update } from '../state.js';
import { problem } from './parts.js';

let wasLocked = false;

function submit(event) {
  event.preventDefault();
  const text = $('token').value.trim();
  if (/[^ -~]/.test(text)) return show('a token has only plain ASCII characters');
  token.set(text);
  $('token').value = '';
  $('token-dialog').close();
  update({ connection: 'connecting' });
  connect();
}

function forget() {
  token.set('');
  location.reload();
}

function show(error) {
  const dialog = $('token-dialog');
  render(dialog, h('form.stack', { onsubmit: submit },
    h('h2', 'This controller needs a token'),
    h('p.muted', 'An admin token can change flows, and a read-only token can look. It is kept until you close this tab.'),
    h('label.field', 'Token', h('input', { id: 'token', type: 'password', required: true, autocomplete: 'off' })),
    problem(error),
    h('div.row.end', token.get() && h('button', { type: 'button', onclick: forget }, 'Forget the token'), h('button.primary', { id: 'use-token' }, 'Continue'))));
  if (!dialog.open) dialog.showModal();
}

export const askForToken = () => show(state.connection === 'locked' && token.get() && state.trouble);

export function renderToken() {
  const locked = state.connection === 'locked';
  if (locked && !wasLocked) askForToken();
  wasLocked = locked;
}
