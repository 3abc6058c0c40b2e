// The header inspector: a header's bits, one port's ID laid over them, and the port's verdict.

import { inspect, inspectSwitch } from '../analysis.js';
import { bitsOf, fieldsOf, flipped, headerDigits, overlay, yesOnly } from '../bits.js';
import { $, h, iconButton, options, render } from '../dom.js';
import { showView } from '../flows.js';
import { copyTint } from '../map/palette.js';
import { portKey } from '../network.js';
import { state, update } from '../state.js';
import { count } from '../words.js';
import { problem } from './parts.js';
import { verdictOf } from './verdict.js';

/** Replaces the inspected header, or with undefined goes back to the flow's. Test packets sent so far no longer apply. */
function edit(edited, typed) {
  update({ test: null, streaming: false });
  inspect({ edited, typed });
}

const digitsOf = (typed) => typed.trim().replace(/^0x/i, '');

/** Why typed text is no header, if it is not. */
function typingProblem(typed) {
  const digits = digitsOf(typed);
  if (/[^\da-f]/i.test(digits)) return 'a header has only hex digits';
  return digits.length === headerDigits ? '' : `a header has ${headerDigits} hex digits, and this has ${digits.length}`;
}

function headerChoice({ copy, edited, typed, header, table, trace }) {
  const { headers } = state.flow.status;
  const oninput = ({ target: { value } }) => (typingProblem(value) ? inspect({ typed: value }) : edit(`0x${digitsOf(value)}`, value));
  const hasVetoes = header && trace.steps.some((step) => step.verdict === 'veto');
  const onchange = ({ target }) => inspect({ copy: Number(target.value), edited: undefined, typed: undefined, port: undefined });
  return h('div.row',
    h('i.mark', { tint: copyTint(copy) }),
    h('div', headers.length > 1
      ? h('select', { id: 'copy', 'aria-label': 'Header', onchange }, options(headers.map((_, i) => [i, `Header ${i + 1} of ${headers.length}`]), copy))
      : h('h2', 'Header')),
    h('input.hex.grow', { id: 'hex', 'aria-label': 'The header in hex', value: typed ?? header ?? '', pattern: '\\s*(0[xX])?[\\da-fA-F]{64}\\s*', title: '64 hex digits', spellcheck: 'false', oninput }),
    hasVetoes && h('button.small', { id: 'yes-only', onclick: () => edit(yesOnly(header, table)) }, 'Clear the no-filters'),
    (edited || typed !== undefined) && h('button.small', { id: 'revert', onclick: () => edit(undefined) }, 'Undo changes'),
    iconButton('close', 'Close the inspector', () => showView('map')));
}

function bitGrid({ header, table }, laid) {
  const set = bitsOf(header);
  const fields = fieldsOf(table);
  const fieldAt = new Map(fields.flatMap((field) => field.bits.map((i) => [i, field])));
  const wanted = new Set(laid ? [laid.yes, ...laid.no].flatMap((filter) => filter.bits) : []);
  const cell = (on, i) => h('i', {
    class: [fieldAt.get(i)?.kind, on && 'on', wanted.has(i) && 'id'].filter(Boolean).join(' '),
    title: `Bit ${i}${fieldAt.has(i) ? `, ${fieldAt.get(i).name.toLowerCase()}` : ''}: ${Number(on)}`,
    onclick: () => edit(flipped(state.inspection.edited ?? header, i)),
  });
  const ones = (field) => field.bits.filter((i) => set[i]).length;
  const key = (field) => h('span.key', h('i.on', { class: field.kind }), h('b', field.name),
    field.kind === 'select' ? `${table.number}, ${table.name}` : `${ones(field)} of ${field.bits.length} set`);
  return [
    h('div.bits', { id: 'bits', role: 'img', 'aria-label': 'The 256 bits of the header' }, set.map(cell)),
    h('div.bit-keys', fields.map(key), h('span.key', h('i.id'), h('b', 'The port’s ID'))),
  ];
}

const layOver = ({ header, table }, port) => {
  const id = port?.ids.find((candidate) => candidate.table === table?.number);
  return id && overlay(header, id);
};

function portChoice(inspection, ports, chosen) {
  const { network } = state;
  const name = inspection.port?.switch;
  const reached = new Set(inspection.trace.steps.map((step) => step.port.switch));
  const group = (label, names) => names.length > 0 && h('optgroup', { label }, options(names.map((n) => [n, network.switchTitle(n)]), name));
  const button = (port) => {
    const at = { switch: name, port: port.port };
    const { word, tone } = verdictOf(inspection.trace.byPort.get(portKey(at)), layOver(inspection, port));
    return h('li', h('button.item.row', { 'aria-pressed': port === chosen, onclick: () => inspect({ port: at }) },
      h('span.port', port.port), h('span.grow.clip', network.beyond(at)), h('span.badge', { class: tone }, word)));
  };
  return h('div.stack.close.choice',
    h('select', { id: 'switch', 'aria-label': 'Switch', onchange: ({ target }) => inspectSwitch(target.value) },
      group('On the packet’s way', [...reached]), group('Not reached', network.nodes.map((node) => node.name).filter((n) => !reached.has(n)))),
    h('ul', { id: 'ports' }, ports.map(button)));
}

function totals({ trace, edited }) {
  const hosts = count(trace.deliveries?.length ?? 0, 'delivery', 'deliveries');
  return h('p.muted', { id: 'totals' }, edited && h('b.warn', 'Changed here only. '),
    `This header makes ${hosts} over ${count(trace.transmissions, 'link')}, with ${count(trace.strays, 'stray')} and ${count(trace.loops, 'loop')}. Click a bit to flip it.`);
}

function body(inspection) {
  const { port: at, trace } = inspection;
  const ports = (at && inspection.switch?.name === at.switch && inspection.switch.ports) || [];
  const port = ports.find((p) => p.port === at.port) ?? ports[0];
  const laid = layOver(inspection, port);
  const where = port && { switch: at.switch, port: port.port };
  const verdict = port && verdictOf(trace.byPort.get(portKey(where)), laid);
  return h('div.inspection', { id: 'inspection' },
    portChoice(inspection, ports, port),
    h('div.stack.close',
      bitGrid(inspection, laid),
      h('div', { id: 'verdict', role: 'status' }, verdict && [
        h('div.row', h('span.badge', { class: verdict.tone }, verdict.word), h('b.clip', `${state.network.switchTitle(at.switch)}, port ${port.port}, to ${state.network.beyond(where)}`)),
        h('p', verdict.why),
      ]),
      totals(inspection)));
}

export function renderInspector() {
  const { inspection, flow, network } = state;
  const shown = Boolean(inspection && flow && network);
  $('inspector').hidden = !shown;
  render($('inspector'), shown && [
    headerChoice(inspection),
    h('div', { id: 'header-problem' }, problem(inspection.typed !== undefined && typingProblem(inspection.typed)), problem(inspection.error), !flow.status.headers.length && !inspection.edited && h('p.muted', 'This flow has no header, as it reaches no receiver.')),
    inspection.trace && body(inspection),
  ]);
}
