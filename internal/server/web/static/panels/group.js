// What a group's card holds: its senders, each with its flow, and its members.

import { h } from '../dom.js';
import { selectFlow } from '../flows.js';
import { count } from '../words.js';
import { badge, capped, hostName, problem } from './parts.js';

const maxRows = 200;

const senderRow = ({ host, flow, state }) => h('li',
  h('button.link.grow.clip', { title: 'Show the flow', onclick: () => selectFlow(flow) }, h('bdi', host), h('small', flow)), badge(state));

export function groupDetails(group) {
  const section = (id, items, noun, row) => [h('h3', count(items.length, noun)), h('ul.ports', { id }, capped(items, maxRows, row))];
  return [
    problem(group.problem),
    section('card-senders', group.senders, 'sender', senderRow),
    section('card-members', group.members, 'member', (name) => h('li', hostName(name))),
  ];
}
