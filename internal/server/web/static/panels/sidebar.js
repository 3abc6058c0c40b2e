// The sidebar holds the list of flows, one flow, or the editor.

import { $, h, render } from '../dom.js';
import { state } from '../state.js';
import { flowEditor } from './editor.js';
import { flowDetails } from './flow.js';
import { flowList } from './list.js';

export function renderSidebar() {
  const sidebar = $('flows');
  const hadFocus = sidebar.contains(document.activeElement);
  const [id, panel] = state.draft ? ['editor', flowEditor] : state.selected ? ['flow', flowDetails] : ['list', flowList];
  render(sidebar, h('div.stack', { id }, panel()));
  // The control that was used may be gone, and Tab should go on from here.
  if (hadFocus && !sidebar.contains(document.activeElement)) sidebar.focus();
}
