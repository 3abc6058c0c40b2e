// The tabs that choose between the map and the tables.

import { $, h, render } from '../dom.js';
import { state } from '../state.js';
import { faultCounts, showTable, tables } from '../tables/rows.js';
import { number } from '../words.js';

export function renderTabs() {
  const faults = faultCounts();
  const tab = (name, title) => h('button.bare', { id: `tab-${name ?? 'map'}`, 'aria-pressed': name === (state.table?.name ?? null), onclick: () => showTable(name) },
    title, faults[name] > 0 && h('span.badge.bad', { title: 'With a problem' }, number(faults[name])));
  render($('tabs'), tab(null, 'Map'), Object.entries(tables).map(([name, table]) => tab(name, table.title)));
}
