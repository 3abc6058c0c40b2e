// The kinds of column. Each has a title, the value of a row to sort by, and what its cell shows.
// A rank of 1 or 2 lets a narrow table leave the column out, 2 first.

import { total } from '../counters.js';
import { h } from '../dom.js';
import { badge } from '../panels/parts.js';
import { bitRate, counter, number, rate } from '../words.js';

export const textColumn = (title, value, rank) => ({ title, kind: 'text', rank, value, cell: (row) => h('bdi', { title: value(row) }, value(row)) });

export const stateColumn = (value) => ({ title: 'State', kind: 'state', value, cell: (row) => badge(value(row)) });

export const numberColumn = (title, value, rank) => ({ title, kind: 'number', rank, value, cell: (row) => number(value(row)) });

const unread = () => h('span.muted', { title: 'Not read' }, '–');

/** keys gives the counters that a row adds up. */
export const rateColumn = (title, keys, rank) => ({
  title, kind: 'counter', rank,
  value: (row) => total(keys(row))?.rate?.bits ?? -1,
  cell(row) {
    const sum = total(keys(row));
    if (!sum?.rate) return unread();
    return sum.rate.packets ? h('b', { title: rate(sum.rate) }, bitRate(sum.rate)) : h('span.muted', 'idle');
  },
});

export const packetsColumn = (title, keys, rank) => ({
  title, kind: 'counter', rank,
  value: (row) => total(keys(row))?.packets ?? -1,
  cell(row) {
    const sum = total(keys(row));
    return sum ? h('span', { title: counter(sum) }, number(sum.packets)) : unread();
  },
});
