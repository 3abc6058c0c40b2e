// Choosing, drafting, saving and deleting flows.

import { call, flowPath, unlessChanged } from './api.js';
import { flowReadDone, readFlow, readList } from './live.js';
import { mayChange, notify, reporting, state, update } from './state.js';

const specOf = ({ name, source, receivers, match, route, strict }) => ({ name, source, receivers, match, route, strict });

export function selectFlow(name) {
  update({ selected: name, flow: null, formerTree: [], test: null, streaming: false, draft: null, picked: null, view: name ? state.view : 'map' });
  if (name) update({ table: null });
  readFlow();
}

export function showView(view) {
  if (view === 'map' || (state.selected && !state.draft)) update({ view, picked: null, table: null });
}

export function changeQuery(changes) {
  update({ query: { ...state.query, ...changes } });
  if (!('text' in changes)) readList();
}

function openDraft(spec, version) {
  update({ draft: { version, spec: {}, plan: null, error: '' }, view: 'map', table: null, picked: null, streaming: false, test: null });
  changeDraft(spec);
}

export function newFlow(source = '') {
  if (!mayChange()) return;
  selectFlow(null);
  openDraft({ source, receivers: [] });
}

export function editFlow() {
  if (mayChange() && state.flow && !state.flow.automatic && !state.draft) openDraft(specOf(state.flow), state.flow.version);
}

export const closeDraft = () => update({ draft: null });

export const isComplete = (spec) => Boolean(spec.source && spec.receivers.length);

/** A flow that is being edited is replaced only if nobody else has changed it. */
function submit({ spec, version }, query = '') {
  return version ? call('PUT', flowPath(spec.name) + query, spec, unlessChanged(version)) : call('POST', `v1/flows${query}`, spec);
}

const reasonOf = (error) => (error.status === 412 ? 'someone else has changed or deleted this flow; cancel, and edit it again' : error.message);

let previewTimer;

/** Changes the draft's spec, and soon after has the controller plan it. */
export function changeDraft(changes) {
  const spec = { ...state.draft.spec, ...changes };
  const draft = { ...state.draft, spec, plan: isComplete(spec) ? state.draft.plan : null, error: '' };
  update({ draft });
  clearTimeout(previewTimer);
  if (!isComplete(spec)) return;
  previewTimer = setTimeout(async () => {
    if (state.draft !== draft) return;
    const outcome = await submit(draft, '?dry_run=true').then((plan) => ({ plan }), (error) => ({ plan: null, error: reasonOf(error) }));
    if (state.draft === draft) update({ draft: { ...draft, ...outcome } });
  }, 80);
}

/** The first host picked is the source. Any other joins the receivers, and a second pick takes a host out. */
export function toggleHost(name) {
  const { source, receivers } = state.draft.spec;
  if (name === source) changeDraft({ source: '' });
  else if (!source) changeDraft({ source: name, receivers: receivers.filter((r) => r !== name) });
  else changeDraft({ receivers: receivers.includes(name) ? receivers.filter((r) => r !== name) : [...receivers, name] });
}

export async function saveDraft() {
  const { draft } = state;
  if (!draft || draft.saving || !isComplete(draft.spec)) return;
  update({ draft: { ...draft, saving: true } });
  try {
    const { name } = await submit(draft);
    selectFlow(name);
  } catch (error) {
    if (state.draft) update({ draft: { ...state.draft, saving: false, error: reasonOf(error) } });
  }
}

export const deleteFlow = reporting('The flow was not deleted', async () => {
  const { flow } = state;
  if (!flow || flow.automatic || state.draft) return;
  selectFlow(null);
  await flowReadDone();
  await call('DELETE', flowPath(flow.name), null, unlessChanged(flow.version)).catch((error) => {
    selectFlow(flow.name);
    throw error;
  });
  const undo = reporting('The flow was not restored', async () => selectFlow((await call('POST', 'v1/flows', specOf(flow))).name));
  notify(`Deleted “${flow.name}”.`, { action: { label: 'Undo', run: undo } });
});
