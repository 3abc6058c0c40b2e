// One flow: what it is, how it is served, and in the demo who got its test packets.

import { burst, mayPlay, sendPackets, toggleStream } from '../demo.js';
import { h, icon, iconButton } from '../dom.js';
import { deleteFlow, editFlow, selectFlow } from '../flows.js';
import { locate } from '../locate.js';
import { copyTint } from '../map/palette.js';
import { mayChange, state } from '../state.js';
import { count, counter, match, number } from '../words.js';
import { badge, capped, facts, hostName, planFigures, problem } from './parts.js';

const maxNamed = 3;

const hostLink = (name) => h('button.link.host', { title: 'Show on the map', disabled: !state.network, onclick: () => locate({ host: name }) }, hostName(name));

function routeWords({ route = {}, strict }) {
  const list = (lead, names) => names?.length && `${lead} ${names.map((name) => state.network?.switchTitle(name) ?? name).join(', ')}`;
  const usual = `${route.tree === 'steiner' ? 'Steiner tree' : 'Shortest paths'} by ${route.metric ?? 'hops'}`;
  return [list('Over', route.links) || usual, list('through', route.waypoints), list('avoiding', route.avoid_switches), list('not over', route.avoid_links), strict && 'strict']
    .filter(Boolean).join(', ');
}

function outcome(flow, { sent, received, exact, headers }) {
  const lead = headers && h('b', 'With the changed header: ');
  if (exact) return h('p.outcome.good', lead, `Each receiver got all ${count(sent, 'packet')} once. No other host got any.`);
  const got = (name) => received.get(name) ?? 0;
  const short = flow.receivers.filter((name) => got(name) < sent);
  const wrong = [...received.keys()].filter((name) => got(name) > (flow.receivers.includes(name) ? sent : 0));
  const excess = (name) => `${name} got ${count(got(name), 'packet')}, and should have got ${flow.receivers.includes(name) ? number(sent) : 'none'}.`;
  const lost = short.reduce((most, name) => Math.max(most, sent - got(name)), 0);
  return h('p.outcome', { class: wrong.length ? 'bad' : 'warn' }, lead,
    short.length > 0 && `${count(short.length, 'receiver')} missed up to ${number(lost)} of ${count(sent, 'packet')}. `,
    wrong.length ? wrong.slice(0, maxNamed).map(excess).join(' ') : 'No other host got any.',
    wrong.length > maxNamed && ` ${count(wrong.length - maxNamed, 'more host')} got too many.`);
}

function hint(inspection) {
  if (inspection?.edited) return 'Packets now carry the changed header.';
  if (inspection?.trace?.steps.some((step) => step.verdict === 'veto')) return 'Clear the no-filters, then send, to see what the veto stops.';
  return 'Start a stream, then click a link and cut it.';
}

function testControls(flow) {
  const { streaming, test } = state;
  return h('div.stack.close', { id: 'test' },
    h('div.row',
      h('button.primary.grow', { id: 'send', onclick: sendPackets }, icon('send'), `Send ${burst} packets`),
      h('button.grow', { id: 'stream', onclick: toggleStream }, icon(streaming ? 'stop' : 'play'), streaming ? 'Stop' : 'Stream')),
    test?.sent ? outcome(flow, test) : h('p.muted.small', hint(state.inspection)));
}

function receivers(flow) {
  const { test } = state;
  const copies = new Map(flow.status.tree?.flatMap((branch) => branch.hosts?.map((name) => [name, branch.copy]) ?? []));
  const reasons = new Map(flow.status.unreachable?.map(({ host, reason }) => [host, reason]));
  const got = (name) => test.received.get(name) ?? 0;
  const troubled = (name) => reasons.has(name) || (test?.sent > 0 && got(name) !== test.sent);
  return h('ul.hosts', { id: 'receivers' }, capped(flow.receivers.toSorted((a, b) => troubled(b) - troubled(a)), 100, (name) => h('li',
    h('i.mark', copies.has(name) ? { tint: copyTint(copies.get(name)), title: `Header ${copies.get(name) + 1}` } : { class: 'missed' }),
    hostLink(name),
    test?.sent > 0 && h('span.got', { class: got(name) === test.sent ? 'good' : 'bad' }, `${number(got(name))}/${number(test.sent)}`),
    reasons.has(name) && h('span.reason', `Unreachable: ${reasons.get(name)}`))));
}

export function flowDetails() {
  const { flow } = state;
  const head = h('div.row',
    h('button.bare.back', { id: 'back', onclick: () => selectFlow(null) }, icon('back'), 'Flows'), h('span.grow'),
    mayChange() && flow && !flow.automatic && [iconButton('edit', 'Edit the flow', editFlow, { id: 'edit' }), iconButton('delete', 'Delete the flow', deleteFlow, { id: 'delete' })]);
  if (!flow) return head;
  const { status } = flow;
  return [
    head,
    h('div.row', h('h2.grow.title', flow.name), flow.automatic && badge('automatic'), badge(status.state)),
    problem(status.problem),
    planFigures(status),
    facts([
      ['Source', hostLink(flow.source)],
      ['Match', h('code', match(flow.match))],
      ['Route', routeWords(flow)],
      ['Stored', status.ingress && `Only at ${state.network?.switchTitle(status.ingress.switch) ?? status.ingress.switch}`],
      ['Sent', status.traffic && counter(status.traffic)],
    ]),
    mayPlay() && testControls(flow),
    h('h3', count(flow.receivers.length, 'receiver')),
    receivers(flow),
  ];
}
