// The table of multicast groups. Its counters add up what the senders have sent into their flows.

import { sentInto } from '../counters.js';
import { groupKey } from '../groups.js';
import { state } from '../state.js';
import { few } from '../words.js';
import { numberColumn, packetsColumn, rateColumn, textColumn } from './columns.js';

/** Each sender's counter takes a request. A group with more shows no counters, as a part of the sum would mislead. */
const maxSenders = 8;

const flowsOf = ({ senders }) => (senders.length > maxSenders ? [] : senders.map((sender) => sender.flow));
const sent = (group) => flowsOf(group).map(sentInto);
/** Sorting by a counter would take a request for every flow. */
const unsorted = (column) => ({ ...column, value: null });

export const groups = {
  title: 'Groups',
  noun: ['group', 'groups'],
  /** The controller searches and counts the rows, and only some are here. */
  paged: () => state.groups,
  rows: () => [...state.groups?.byKey.values() ?? []],
  key: groupKey,
  picked: (group) => ({ group: groupKey(group) }),
  fault: (group) => group.problem && { tone: 'bad', reason: group.problem },
  note: ({ members, senders }) => [
    senders.length ? `from ${few(senders.map((sender) => sender.host), 3)}` : 'no sender', members.length > 0 && `joined by ${few(members, 6)}`,
  ],
  flowsOf,
  columns: [
    textColumn('Group', groupKey),
    numberColumn('Members', (group) => group.members.length),
    numberColumn('Senders', (group) => group.senders.length, 1),
    numberColumn('Receivers', (group) => group.senders.reduce((most, sender) => Math.max(most, sender.receivers), 0), 1),
    unsorted(rateColumn('Rate', sent)),
    unsorted(packetsColumn('Packets', sent, 1)),
  ],
};
