// Fetches what the inspector and the comparison show, whenever what they show has changed.

import { call, flowPath, get } from './api.js';
import { portKey } from './network.js';
import { state, update } from './state.js';

/** What an answer depends on: the flow's headers, and which links are up. */
const basis = () => [state.flow.name, state.flow.version, state.flow.status.headers, state.status?.links.up].join();

/** Puts the result of load, or its error, into state[field], unless a later load has begun. */
function loader(field) {
  let latest;
  return async (key, load) => {
    if (key === latest) return;
    latest = key;
    if (!load) return;
    const result = await load().catch((error) => ({ error: error.message }));
    if (key === latest && state[field]) update({ [field]: { ...state[field], error: '', ...result } });
  };
}

const loadComparison = loader('comparison');
const loadTrace = loader('inspection');
const loadSwitch = loader('inspection');

/** Changes what is inspected: {copy}, {edited} for a header that is not the flow's, or {port}. */
export const inspect = (changes) => update({ inspection: { ...state.inspection, ...changes } });

export function inspectSwitch(name) {
  const steps = state.inspection?.trace?.steps.filter((step) => step.port.switch === name) ?? [];
  if (state.inspection) inspect({ port: portToShow(steps) ?? { switch: name } });
}

/** The port to inspect first: a vetoed one, else one that forwards, else one that misses. */
function portToShow(steps) {
  const rank = (step) => ['veto', 'forward', 'miss'].indexOf(step.verdict) >>> 0;
  return steps.toSorted((a, b) => rank(a) - rank(b))[0]?.port;
}

export function followView() {
  const { flow, view } = state;
  for (const [field, its] of [['comparison', 'compare'], ['inspection', 'header']]) {
    const wanted = view === its && flow ? flow.name : undefined;
    if (state[field]?.flow !== wanted) update({ [field]: wanted ? { flow: wanted, copy: 0 } : null });
  }
  if (state.comparison) loadComparison(basis(), () => get(`${flowPath(flow.name)}/comparison`));
  else loadComparison(null);
  followInspection();
}

function followInspection() {
  const { flow, inspection } = state;
  const header = inspection && (inspection.edited ?? flow.status.headers[inspection.copy] ?? flow.status.headers[0]);
  loadTrace(header && basis() + header, header && (async () => {
    const [trace, { tables }] = await Promise.all([call('POST', 'v1/trace', { source: flow.source, header }), get('v1/tables')]);
    trace.steps ??= [];
    trace.byPort = new Map(trace.steps.toReversed().map((step) => [portKey(step.port), step]));
    return { header, trace, table: tables.find((table) => table.number === trace.table) };
  }));
  if (header && header === inspection.header && !inspection.port && inspection.trace.steps.length) inspect({ port: portToShow(inspection.trace.steps) });
  const name = inspection?.port?.switch;
  loadSwitch(name && basis() + name, name && (async () => ({ switch: await get(`v1/switches/${encodeURIComponent(name)}`) })));
}
