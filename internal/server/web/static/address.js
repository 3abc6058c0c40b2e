// Keeps the chosen flow and view in the address, so that it can be bookmarked and shared.

import { selectFlow, showView } from './flows.js';
import { onChange, state } from './state.js';

function read() {
  const params = new URLSearchParams(location.hash.slice(1));
  selectFlow(params.get('flow'));
  showView(['header', 'compare'].find((view) => view === params.get('view')) ?? 'map');
}

function write() {
  const params = new URLSearchParams(state.view === 'map' ? { flow: state.selected } : { flow: state.selected, view: state.view });
  const hash = state.selected ? `#${params}` : '';
  if (hash !== location.hash) history.replaceState(null, '', location.pathname + hash);
}

export function followAddress() {
  read();
  addEventListener('hashchange', read);
  onChange(write);
}
