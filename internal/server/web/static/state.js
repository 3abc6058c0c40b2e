// All that the page shows. Every change goes through update.

export const state = {
  /** connecting, live, lost, or locked while the controller asks for a token. */
  connection: 'connecting',
  trouble: '',
  status: null,
  network: null,
  /** The counters last read, each {packets, bytes, rate}, and the rates among them that are not zero. counters.js has the keys. */
  counters: new Map(),
  rates: new Map(),
  events: [],
  /** In the demo, the keys of the ports whose links are cut; otherwise null. */
  cut: null,
  /** In the demo, whether the controller is paused. */
  paused: false,
  /** In the demo, {title, url} of its other fabric's page. */
  seeAlso: null,

  /** The total is null until the list has been read. */
  list: { flows: [], total: null },
  query: { automatic: false, limit: 200, text: '' },
  /** The name of the chosen flow, then the flow itself, and its tree before a repair. */
  selected: null,
  flow: null,
  formerTree: [],
  /** The counts of test packets, and whether more are being sent. */
  test: null,
  streaming: false,
  /** The flow in the editor. */
  draft: null,

  /** map, header or compare. */
  view: 'map',
  /** The table that is open in place of the map, as {name, text, column, descending, limit}. */
  table: null,
  /** The groups read for their table, as {byKey, total, wrong, limit}, and how many of all groups have a problem. */
  groups: null,
  wrongGroups: 0,
  /** {switch: name}, {link: key}, {host: name}, {group: key} or {protection: true}. It is shown in a card. */
  picked: null,
  inspection: null,
  comparison: null,
  notice: null,
};

/** Whether to offer changes. The controller is what refuses them. */
export const mayChange = () => state.status?.role === 'admin';

const listeners = [];
let scheduled = false;

export function onChange(listener) {
  listeners.push(listener);
}

/** Changes the state, and has the listeners run once before the next task. */
export function update(changes) {
  Object.assign(state, changes);
  if (scheduled) return;
  scheduled = true;
  queueMicrotask(() => {
    scheduled = false;
    for (const listener of listeners) listener();
  });
}

let noticeTimer;

/** Shows a sentence. An error stays until it is dismissed or replaced. */
export function notify(text, { error = false, action } = {}) {
  clearTimeout(noticeTimer);
  update({ notice: { text, error, action } });
  if (!error) noticeTimer = setTimeout(() => update({ notice: null }), action ? 12000 : 5000);
}

/** Wraps an action so that its failure is shown as a notice that starts with what. */
export const reporting = (what, action) => async (...args) => {
  try {
    await action(...args);
  } catch (error) {
    notify(`${what}: ${error.message}`, { error: true });
  }
};
