// Keys that work anywhere outside a text field, and the dialog that lists them.

import { sendPackets, toggleStream } from '../demo.js';
import { $, h, iconButton, render } from '../dom.js';
import { closeDraft, editFlow, newFlow, saveDraft, selectFlow, showView } from '../flows.js';
import { fitAll, zoomBy } from '../map/camera.js';
import { state, update } from '../state.js';
import { showTable, tables } from '../tables/rows.js';
import { closeCard } from './card.js';

const toggleView = (view) => () => showView(state.view === view ? 'map' : view);

function focusOn(id) {
  if (state.view === 'compare' || (state.table && id === 'map')) showView('map');
  queueMicrotask(() => $(id)?.focus());
}

function goBack() {
  if (state.notice?.error) update({ notice: null });
  else if (state.picked) closeCard();
  else if (state.table) showTable(null);
  else if (state.draft) closeDraft();
  else if (state.view !== 'map') showView('map');
  else selectFlow(null);
}

const shortcuts = [
  ['/', 'Search', () => focusOn(state.table ? 'table-search' : 'search-text')],
  ['m', 'Go to the map', () => focusOn('map')],
  ...Object.keys(tables).map((name, i) => [`${i + 1}`, `List the ${name}`, () => showTable(name)]),
  ['← ↑ → ↓', 'On the map, go from switch to switch'],
  ['Enter', 'On the map, pick the switch'],
  ['Shift ←', 'On the map, pan'],
  ['+', 'Zoom in', () => zoomBy(1.6)],
  ['-', 'Zoom out', () => zoomBy(1 / 1.6)],
  ['0', 'Show the whole network', fitAll],
  ['n', 'New flow', () => state.draft || newFlow()],
  ['e', 'Edit the flow', editFlow],
  ['Ctrl Enter', 'Save the flow'],
  ['h', 'Inspect its header', toggleView('header')],
  ['c', 'Compare it with other filters', toggleView('compare')],
  ['t', 'In the demo, send test packets', sendPackets],
  ['s', 'In the demo, start or stop a stream', toggleStream],
  ['Escape', 'Go back', goBack],
  ['?', 'Show these keys', showShortcuts],
];

export function showShortcuts() {
  const dialog = $('keys-dialog');
  render(dialog,
    h('div.row', h('h2.grow', 'Keyboard'), iconButton('close', 'Close', () => dialog.close())),
    h('dl.keys', shortcuts.map(([keys, what]) => [h('dt', keys.split(' ').map((key) => h('kbd', key))), h('dd', what)])));
  dialog.showModal();
}

export function startShortcuts() {
  addEventListener('keydown', (event) => {
    if (event.defaultPrevented || document.querySelector('dialog[open]')) return;
    if (event.ctrlKey || event.metaKey || event.altKey) {
      if (event.key === 'Enter') saveDraft();
    } else if (event.target.matches('input:not([type=checkbox]), select')) {
      if (event.key === 'Escape') $(state.table ? 'rows' : 'map').focus();
    } else {
      const run = shortcuts.find(([key]) => key === (event.key === '=' ? '+' : event.key))?.[2];
      if (run) event.preventDefault();
      run?.();
    }
  });
}
