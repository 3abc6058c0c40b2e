// Says what the map shows, and what picking a part of it does.

import { inspect, inspectSwitch } from './analysis.js';
import { toggleHost } from './flows.js';
import { readNetwork } from './live.js';
import { portKey } from './network.js';
import { protectionScene } from './protection.js';
import { state, update } from './state.js';

/** The role of each host of a flow: source, receiver, missed, or leak for a host that should get nothing. */
export function rolesIn(spec, steps) {
  const roles = new Map(spec.receivers.map((name) => [name, steps ? 'missed' : 'receiver']));
  for (const step of steps ?? []) {
    const names = step.to ? [] : state.network.hostsAt(step.from).map((host) => host.name);
    const meant = names.filter((name) => roles.has(name) && roles.get(name) !== 'leak');
    for (const name of meant.length ? meant : names) roles.set(name, meant.length ? 'receiver' : 'leak');
  }
  return spec.source ? roles.set(spec.source, 'source') : roles;
}

const stepsOf = (tree) => (tree ?? []).map((branch) => ({ ...branch, kind: branch.stray ? 'stray' : 'tree' }));

function draftScene({ spec, plan }) {
  const roles = rolesIn(spec);
  for (const { host } of plan?.status.unreachable ?? []) if (roles.has(host)) roles.set(host, 'missed');
  return { roles, steps: stepsOf(plan?.status.tree) };
}

function inspectionScene(flow, { trace, copy, port }) {
  const tree = new Set(flow.status.tree?.map((branch) => portKey(branch.from)));
  const steps = [...trace.byPort.values()].filter((step) => step.verdict === 'forward').map((step) => ({
    copy, from: step.port, to: step.delivery ? undefined : step.peer,
    kind: step.loop ? 'loop' : step.stray || !tree.has(portKey(step.port)) ? 'stray' : 'tree',
  }));
  const others = stepsOf(flow.status.tree).filter((step) => step.copy !== copy);
  return {
    steps, others, port, test: state.test,
    roles: rolesIn(flow, [...steps, ...others]),
    vetoes: trace.steps.filter((step) => step.verdict === 'veto').map((step) => step.port),
  };
}

function flowScene(flow) {
  const steps = stepsOf(flow.status.tree);
  return { steps, roles: rolesIn(flow, steps), former: state.formerTree, test: state.test };
}

export function currentScene() {
  const { draft, flow, inspection, picked, rates, cut } = state;
  const own = draft ? draftScene(draft) : flow && (inspection?.trace ? inspectionScene(flow, inspection) : flowScene(flow));
  return { picked, rates, cut, ...protectionScene(), ...own };
}

/** Acts on {node}, {host}, {link, end} or null, whether it was clicked, chosen by keyboard or searched for. */
export function pick(target) {
  const node = target?.node ?? target?.host?.node;
  const host = target?.host ?? (node?.hosts.length === 1 ? node.hosts[0] : null);
  if (state.draft && host) {
    toggleHost(host.name);
  } else if (state.inspection && target?.link) {
    inspect({ port: target.end });
  } else if (state.inspection && node) {
    if (target.host) inspect({ port: { switch: host.switch, port: host.port } });
    else inspectSwitch(node.name);
  } else {
    if (node) readNetwork();
    update({ picked: node ? { switch: node.name, host: target.host?.name } : target?.link ? { link: target.link.key } : host && { host: host.name } });
  }
}
