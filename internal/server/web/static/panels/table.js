// The open table. Only the rows in view are drawn, and only their counters are read.

import { wantCounters } from '../counters.js';
import { $, h, render } from '../dom.js';
import { firstGroups, maxGroups } from '../groups.js';
import { state, update } from '../state.js';
import { changeTable, listedRows, noteOf, sortBy, sortedByCounter, tables } from '../tables/rows.js';
import { count, number, sentence } from '../words.js';

const rowHeight = 48;
/** Rows drawn beyond each edge, so that Tab has one to go to. */
const spare = 2;

const [tools, head, body, empty] = [h('div.row.tools'), h('div.head', { role: 'rowgroup' }), h('div.body', { role: 'rowgroup' }), h('div')];
const grid = h('div', { role: 'table' }, head, body);
const scroller = h('div.scroller', { id: 'rows', tabindex: -1 }, grid, empty);
$('table').append(tools, scroller);
$('table').style.setProperty('--row', `${rowHeight}px`);
scroller.addEventListener('scroll', renderTable, { passive: true });
new ResizeObserver(renderTable).observe(scroller);

const classOf = ({ kind, rank }) => `cell ${kind}${rank ? ` rank-${rank}` : ''}`;

function heading(column, i) {
  const order = i === state.table.column ? (state.table.descending ? 'descending' : 'ascending') : null;
  return h('span', { role: 'columnheader', class: classOf(column), 'aria-sort': order },
    column.value ? h('button.link', { 'aria-label': `Sort by ${column.title}`, onclick: () => sortBy(i) }, column.title) : column.title);
}

function line(table, { row, fault }, index) {
  const picked = table.picked(row);
  const chosen = Object.entries(picked).every(([kind, name]) => state.picked?.[kind] === name);
  const note = fault ? sentence(fault.reason) : noteOf(table, row);
  // The first cell's button is for the keyboard. Its click reaches the row.
  const cell = (column, i) => h('span', { role: 'cell', class: classOf(column) }, i ? column.cell(row) : h('button.link.clip', column.cell(row)));
  return h('div.line', {
    id: `row-${table.key(row)}`, role: 'row', class: fault && `fault-${fault.tone}`, 'aria-rowindex': index + 2, 'aria-current': chosen, onclick: () => update({ picked }),
  }, table.columns.map(cell), h('span.note.clip', { role: 'cell', class: fault?.tone ?? 'muted', title: note }, note));
}

function tally(table, listed) {
  const { total, wrong } = table.paged?.() ?? { total: listed.length, wrong: listed.filter((entry) => entry.fault).length };
  return [
    count(total, ...table.noun),
    wrong > 0 && [', ', h('b.bad', `${number(wrong)} with a problem`)],
    listed.length < total && `. The first ${number(listed.length)} are listed and sorted; ${state.table.limit < maxGroups ? 'scroll' : 'search'} for more.`,
  ];
}

/** The switches and flows whose counters these rows show. The picked link's card shows rates too. */
function sourcesOf(table, entries) {
  const link = state.network.byPort.get(state.picked?.link);
  const all = (of, more = []) => [...new Set([...entries.flatMap(({ row }) => of?.(row) ?? []), ...more])].sort();
  return { switches: all(table.switchesOf, link && tables.links.switchesOf(link)), flows: all(table.flowsOf) };
}

let lastListing;

export function renderTable() {
  const table = state.network && tables[state.table?.name];
  $('table').hidden = !table;
  if (!table) return wantCounters(state.table && { switches: [], flows: [] });
  const { name, text, column, descending, limit } = state.table;
  const listing = JSON.stringify([name, text, column, descending]);
  if (listing !== lastListing) scroller.scrollTop = 0;
  lastListing = listing;

  const listed = listedRows();
  const loading = table.paged && !table.paged();
  render(tools,
    h('input', {
      id: 'table-search', type: 'search', value: text, placeholder: `Search the ${name}`, 'aria-label': `Search the ${name}`, autocomplete: 'off', spellcheck: 'false',
      oninput: ({ target }) => changeTable({ text: target.value, limit: firstGroups }),
    }),
    h('p.muted.small.grow', { id: 'table-count' }, !loading && tally(table, listed)));
  render(head, h('div.line', { role: 'row', 'aria-rowindex': 1 }, table.columns.map(heading)));
  render(empty, !listed.length && h('p.empty', loading ? 'Loading…' : text.trim() ? `No ${table.noun[0]} matches.` : `No ${name} yet.`));
  Object.assign(grid, { ariaLabel: table.title, ariaRowCount: listed.length + 1 });

  body.style.height = `${listed.length * rowHeight}px`;
  const first = Math.max(0, Math.min(listed.length, Math.floor(scroller.scrollTop / rowHeight)) - spare);
  const shown = listed.slice(first, first + Math.ceil(scroller.clientHeight / rowHeight) + 2 * spare);
  body.style.paddingTop = `${first * rowHeight}px`;
  render(body, shown.map((entry, i) => line(table, entry, first + i)));
  wantCounters(sourcesOf(table, sortedByCounter() ? listed : shown));

  const read = table.paged?.();
  const hasMore = read?.limit === limit && limit < maxGroups && listed.length < read.total;
  if (hasMore && first + 2 * shown.length >= listed.length) changeTable({ limit: Math.min(maxGroups, 2 * limit) });
}
