// Reads counters, and works out rates from one reading to the next.

import { flowPath, get } from './api.js';
import { readFlow, readNetwork, readStatus } from './live.js';
import { portKey } from './network.js';
import { poll } from './poll.js';
import { state, update } from './state.js';

/** A rate over a shorter time is mostly noise, and one over a longer time is not of the present. */
const [minSeconds, maxSeconds] = [0.5, 30];
/** Naming more switches could make a URL that a proxy refuses, so all are read instead. */
const maxQuery = 4000;

/** The keys of state.counters. */
export const sentBy = portKey;
export const receivedBy = (port) => `${portKey(port)} in`;
export const sentInto = (flow) => `flow ${flow}`;

async function readLinks() {
  const { links } = await get('v1/traffic');
  return links.flatMap((link) => [[sentBy(link.a), link.a_to_b], [sentBy(link.b), link.b_to_a]]);
}

async function readSwitches(names) {
  if (!names.length) return [];
  const query = `?${new URLSearchParams({ switches: names.join() })}`;
  const nameable = query.length <= maxQuery && !names.some((name) => name.includes(','));
  const { ports } = await get(`v1/counters${nameable ? query : ''}`);
  return ports.flatMap((port) => [[sentBy(port), port.sent], [receivedBy(port), port.received]]);
}

async function readFlowCounter(name) {
  try {
    const { traffic } = (await get(flowPath(name))).status;
    return traffic ? [[sentInto(name), traffic]] : [];
  } catch (error) {
    if (error.status !== 404) throw error;
    return [];
  }
}

/** A counter that went back, as after a restart, has no rate. */
export function withRate(now, before) {
  const seconds = before && (now.time - before.time) / 1000;
  if (seconds < minSeconds) return before;
  if (!before || seconds > maxSeconds || now.packets < before.packets) return now;
  return { ...now, rate: { packets: (now.packets - before.packets) / seconds, bits: (8 * (now.bytes - before.bytes)) / seconds } };
}

/** The {switches, flows} whose counters a table shows, or null for those of every link, which the map shows. */
let wanted = null;

/** No event tells of a host's groups or of a switch's flow count, so their tables read them this often, in milliseconds. */
const refreshEvery = 3000;
let refreshed = -Infinity;

function refreshRows() {
  if (!['switches', 'hosts'].includes(state.table?.name) || performance.now() - refreshed < refreshEvery) return;
  refreshed = performance.now();
  readNetwork();
}

async function readCounters() {
  const forMap = !wanted;
  const parts = await Promise.all(forMap ? [readLinks()] : [readSwitches(wanted.switches), ...wanted.flows.map(readFlowCounter)]);
  readStatus();
  readFlow();
  refreshRows();
  if (forMap !== !wanted) return;
  const time = performance.now();
  const counters = new Map(parts.flat().map(([key, counter]) => [key, withRate({ ...counter, time }, state.counters.get(key))]));
  update({ counters, rates: new Map([...counters].filter(([, { rate }]) => rate?.packets).map(([key, { rate }]) => [key, rate])) });
}

const readSoon = poll(readCounters);

export function wantCounters(sources) {
  // The map reads both ways of a link at one end, and a table each at its sender, so their counts may differ.
  if (!sources !== !wanted) update({ counters: new Map(), rates: new Map() });
  if (JSON.stringify(sources) !== JSON.stringify(wanted)) readSoon();
  wanted = sources;
}

/** The sum of some counters, or undefined if none has been read. It has a rate once each of them has. */
export function total(keys) {
  const read = keys.map((key) => state.counters.get(key)).filter(Boolean);
  const sum = (of) => read.reduce((all, counter) => all + of(counter), 0);
  if (!read.length) return undefined;
  const rate = read.every((c) => c.rate) ? { packets: sum((c) => c.rate.packets), bits: sum((c) => c.rate.bits) } : undefined;
  return { packets: sum((c) => c.packets), bytes: sum((c) => c.bytes), rate };
}
