// Reads the multicast groups. There may be one for each flow, so the controller searches them, and only the first are read.

import { get } from './api.js';
import { poll } from './poll.js';
import { state, update } from './state.js';

/** How many groups are read at first, and the most that one request can bring. */
export const [firstGroups, maxGroups] = [500, 10000];
/** How often the groups with a problem are counted while their table is closed, in milliseconds. */
const countEvery = 10000;
let counted = -Infinity;

export const groupKey = ({ group, vlan }) => (vlan ? `${group} in VLAN ${vlan}` : group);

const list = (query) => get(`v1/groups?${new URLSearchParams(query)}`);

async function countWrong() {
  if (performance.now() - counted < countEvery) return;
  counted = performance.now();
  update({ wrongGroups: (await list({ problems: true, limit: 1 })).total });
}

/** Those with a problem are asked for apart, so that they come first wherever they lie among the rest. */
async function readGroups() {
  if (state.table?.name !== 'groups') return countWrong();
  const { text: search, limit } = state.table;
  const [wrong, all] = await Promise.all([list({ search, limit, problems: true }), list({ search, limit })]);
  if (!search) update({ wrongGroups: wrong.total });
  if (state.table?.name !== 'groups' || state.table.text !== search) return;
  const byKey = new Map([...wrong.groups, ...wrong.next ? [] : all.groups].map((group) => [groupKey(group), group]));
  update({ groups: { byKey, total: all.total, wrong: wrong.total, limit } });
}

export const readGroupsSoon = poll(readGroups);
