// Keeps the state in step with the controller. Events say when to read again.

import { events, flowPath, get } from './api.js';
import { Network, portKey } from './network.js';
import { notify, state, update } from './state.js';

const maxEvents = 40;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
let stream = new AbortController();
let attempts = 0;

/** Returns a function that runs read, never twice at once, and pauses after each run for as long as it took. */
function throttled(read) {
  let running = false;
  let again = false;
  return async () => {
    again = true;
    if (running) return;
    for (running = true; again;) {
      again = false;
      const start = performance.now();
      await read().catch(dropStream);
      await sleep(Math.max(50, performance.now() - start));
    }
    running = false;
  };
}

/** After a failed read the page is out of date. Ending the event stream makes it reconnect, which reads everything again. */
export function dropStream(error) {
  if (error.status === undefined) throw error;
  stream.abort();
}

const protectionCounts = (status) => JSON.stringify([status.protection, status.links_too_small]);

export const readStatus = throttled(async () => {
  const before = state.status;
  update({ status: await get('v1/status') });
  // No event says when the switches have taken a link's detour.
  if (before && protectionCounts(before) !== protectionCounts(state.status)) readNetwork();
});

export const readNetwork = throttled(async () => {
  const [topology, detours, demo] = await Promise.all([get('v1/topology'), get('v1/detours'), state.cut && get('v1/demo')]);
  update({ network: new Network(topology, state.network, detours.links) });
  if (demo) takeDemo(demo);
});

export function takeDemo(demo) {
  const cut = new Set(demo.cut.flatMap((link) => [portKey(link.a), portKey(link.b)]));
  update({ cut, paused: Boolean(demo.paused), seeAlso: demo.see_also ?? null });
}

export const readList = throttled(async () => {
  const { automatic, limit } = state.query;
  update({ list: await get(`v1/flows?automatic=${automatic}&limit=${limit}`) });
});

let flowRequest;

/** Resolves once no read of a flow is under way. Deleting the flow before then would make that read fail. */
export const flowReadDone = () => Promise.allSettled([flowRequest]);

export const readFlow = throttled(async () => {
  const name = state.selected;
  if (!name) return;
  try {
    const flow = await (flowRequest = get(flowPath(name)));
    if (state.selected === name) takeFlow(flow);
  } catch (error) {
    if (error.status !== 404) throw error;
    if (state.selected === name) loseFlow(`There is no flow named “${name}”.`);
  }
});

const crossings = (flow) => (flow.status.tree ?? []).map((branch) => portKey(branch.from)).sort().join();
let formerTimer;

function takeFlow(flow) {
  const before = state.flow;
  update({ flow, selected: flow.name });
  if (before?.version !== flow.version || crossings(before) === crossings(flow)) return;
  update({ formerTree: before.status.tree ?? [] });
  record([{ time: new Date().toISOString(), kind: 'flow', name: flow.name, state: 'rerouted' }]);
  clearTimeout(formerTimer);
  formerTimer = setTimeout(() => update({ formerTree: [] }), 6000);
}

function loseFlow(why) {
  update({ selected: null, flow: null, streaming: false });
  notify(why);
}

function record(batch) {
  update({ events: [...batch.slice(-maxEvents).reverse(), ...state.events].slice(0, maxEvents) });
}

function takeEvents(batch) {
  record(batch.filter((event) => !['pending', 'planned'].includes(event.state)));
  const last = batch.findLast((event) => event.kind === 'flow' && event.name === state.selected);
  if (last?.state === 'removed') loseFlow(`The flow “${last.name}” was deleted.`);
  // A flow's event changes nothing in the topology but the flow count that a switch's card shows.
  if (!batch.length || state.picked?.switch || batch.some((event) => event.kind !== 'flow')) readNetwork();
  readStatus();
  readList();
  readFlow();
}

/** Follows the event stream, again after each break, until the controller asks for a token. */
export async function connect() {
  stream.abort();
  const mine = ++attempts;
  for (let pause = 500; attempts === mine; pause = Math.min(2 * pause, 5000)) {
    const { signal } = (stream = new AbortController());
    let trouble = 'the event stream has ended';
    try {
      const { paths } = await get('openapi.json');
      update(paths['/v1/demo'] ? { cut: state.cut ?? new Set() } : { cut: null, paused: false, seeAlso: null });
      for await (const batch of events(signal)) {
        update({ connection: 'live', trouble: '' });
        takeEvents(batch);
      }
    } catch (error) {
      if (error.status === 401) return update({ connection: 'locked', trouble: error.message });
      trouble = error.message;
    }
    if (attempts !== mine) return;
    if (state.connection === 'live') pause = 500;
    update({ connection: 'lost', trouble, counters: new Map(), rates: new Map(), streaming: false });
    await sleep(pause);
  }
}
