// Keeps the chosen flow, view and table in the address, so that it can be bookmarked and shared.

import { selectFlow, showView } from './flows.js';
import { onChange, state } from './state.js';
import { showTable, tables } from './tables/rows.js';

function read() {
  const params = new URLSearchParams(location.hash.slice(1));
  selectFlow(params.get('flow'));
  showView(['header', 'compare'].find((view) => view === params.get('view')) ?? 'map');
  showTable(Object.keys(tables).find((name) => name === params.get('table')) ?? null);
}

let written;

function write() {
  const parts = { flow: state.selected, view: state.selected && state.view !== 'map' && state.view, table: state.table?.name };
  const params = new URLSearchParams(Object.entries(parts).filter(([, value]) => value));
  const hash = params.size ? `#${params}` : '';
  // An address that the user has just changed, and that is not read yet, must stay.
  if (hash !== written) history.replaceState(null, '', location.pathname + hash);
  written = hash;
}

export function followAddress() {
  read();
  addEventListener('hashchange', read);
  onChange(write);
}
