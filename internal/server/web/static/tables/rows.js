// Which table is open, and which of its rows are listed, in what order.

import { firstGroups, readGroupsSoon } from '../groups.js';
import { state, update } from '../state.js';
import { plain } from '../words.js';
import { groups } from './groups.js';
import { hosts } from './hosts.js';
import { links } from './links.js';
import { switches } from './switches.js';

/**
 * A table gives its rows and columns, and for a row: a key, what a click picks, a fault as {tone, reason}
 * if something is wrong, the parts of a note, and the switches or flows whose counters it shows.
 */
export const tables = { switches, links, hosts, groups };

/** Opens a table, or with null the map. */
export function showTable(name) {
  if (name === (state.table?.name ?? null)) return;
  update({ table: name && { name, text: '', column: 0, descending: false, limit: firstGroups }, groups: null, picked: null, view: 'map' });
  if (tables[name]?.paged) readGroupsSoon();
}

export function changeTable(changes) {
  update({ table: { ...state.table, ...changes } });
  if (tables[state.table.name].paged) readGroupsSoon();
}

/** A second click reverses the order. Numbers start with the largest. */
export function sortBy(column) {
  const { table } = state;
  const numeric = ['number', 'counter'].includes(tables[table.name].columns[column].kind);
  changeTable({ column, descending: column === table.column ? !table.descending : numeric });
}

export const sortedByCounter = () => tables[state.table.name].columns[state.table.column].kind === 'counter';

/** Returns a function that computes again only when one of its arguments has changed. */
function remembered(compute) {
  let [before, result] = [[], undefined];
  return (...inputs) => {
    if (inputs.some((input, i) => input !== before[i])) [before, result] = [inputs, compute(...inputs)];
    return result;
  };
}

const collator = new Intl.Collator('en', { numeric: true });
const compare = (a, b) => (typeof a === 'number' ? a - b : collator.compare(a, b));
const severity = ({ fault }) => (fault ? { bad: 2, warn: 1 }[fault.tone] : 0);

export const noteOf = (table, row) => table.note(row).filter(Boolean).join(' · ');

const entriesOf = remembered((table) => table.rows().map((row) => ({ row, fault: table.fault(row) })));

const matching = remembered((table, entries, text) => {
  const words = plain(text).split(/\s+/).filter(Boolean);
  if (table.paged || !words.length) return entries;
  const texts = table.columns.filter((column) => ['text', 'state'].includes(column.kind));
  return entries.filter((entry) => {
    entry.text ??= plain([...texts.map((column) => column.value(entry.row)), noteOf(table, entry.row), entry.fault?.reason].join(' '));
    return words.every((word) => entry.text.includes(word));
  });
});

const sorted = remembered((entries, column, descending) => entries
  .map((entry) => ({ ...entry, value: column.value(entry.row) }))
  .sort((a, b) => severity(b) - severity(a) || compare(a.value, b.value) * (descending ? -1 : 1)));

/** The open table's {row, fault}s that match its search: what is wrong first, and then in the chosen order. */
export function listedRows() {
  const { name, text, column, descending } = state.table;
  const table = tables[name];
  const entries = entriesOf(table, state.network, state.cut, state.groups);
  return sorted(matching(table, entries, text), table.columns[column], descending, sortedByCounter() && state.counters);
}

const networkFaults = remembered(() => Object.fromEntries(
  Object.entries({ switches, links, hosts }).map(([name, table]) => [name, table.rows().filter(table.fault).length])));

/** How many rows of each table have something wrong. */
export const faultCounts = () => ({ ...state.network && networkFaults(state.network, state.cut), groups: state.wrongGroups });
