// Takes the user to a switch, link or host on the map.

import { map } from './panels/stage.js';
import { state, update } from './state.js';

/** The switch at which something picked is drawn, if it is on the map. */
export function nodeOf(picked) {
  const { byName, byPort, hosts } = state.network;
  return byName.get(picked.switch) ?? byPort.get(picked.link)?.from ?? hosts.get(picked.host)?.node;
}

export function locate(picked) {
  update({ table: null, picked, view: state.view === 'compare' ? 'map' : state.view });
  const node = nodeOf(picked);
  // The map has no size until the update has shown it.
  if (node) queueMicrotask(() => map.reveal(node, true));
}
