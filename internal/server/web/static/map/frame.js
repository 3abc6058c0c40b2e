// The geometry of one picture: where each switch, host and link falls, in CSS pixels.

import { camera } from './camera.js';

const laneWidth = 20;
const maxSatellites = 12;
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));
/** The room under a switch for its hosts and their names. */
const satelliteDepth = 42;
const hasSatellites = ({ hosts }) => hosts.length >= 2 && hosts.length <= maxSatellites;

export class Frame {
  /** The whole network fits inside inset, the {top, right, bottom, left} pixels that controls cover. */
  constructor(network, width, height, inset) {
    const { bounds, gap } = network.layout;
    const below = network.nodes.some(hasSatellites) ? satelliteDepth : 0;
    const [across, down] = [width - inset.left - inset.right, height - inset.top - inset.bottom - below];
    const [marginX, marginY] = [clamp(0.08 * across, 20, 96), clamp(0.05 * down, 16, 48)];
    const fit = Math.min((across - 2 * marginX) / Math.max(bounds.width, gap), (down - 2 * marginY) / Math.max(bounds.height, gap));
    Object.assign(this, { network, width, height, centre: { x: inset.left + across / 2, y: inset.top + down / 2 } });
    this.scale = Math.max(1e-6, Math.min(fit, 240 / gap)) * camera.zoom;
    this.left = bounds.x + camera.x - this.centre.x / this.scale;
    this.top = bounds.y + camera.y - this.centre.y / this.scale;
    /** The usual distance between switches, which sets the size of everything. */
    this.room = gap * this.scale;
    this.radius = clamp(0.82 * Math.sqrt(this.room), 1.5, 7.5);
    this.points = network.nodes.map((node) => this.project(node));
    this.visible = network.nodes.filter((node) => this.shows(this.at(node), 60));
  }

  project({ x, y }) {
    return { x: (x - this.left) * this.scale, y: (y - this.top) * this.scale };
  }

  at(node) {
    return this.points[node.index];
  }

  shows({ x, y }, margin) {
    return x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;
  }

  /** The hosts that are drawn in a row under a switch. None are when the switch has only one, which it stands for, or too many, which its card lists. */
  satellites(node) {
    const { hosts } = node;
    const step = Math.min(34, (0.9 * this.room) / hosts.length);
    if (!hasSatellites(node) || step < 9) return [];
    const { x, y } = this.at(node);
    return hosts.map((host, i) => ({ host, x: x + (i - (hosts.length - 1) / 2) * step, y: y + 3 * this.radius + 10, radius: Math.min(5, 0.36 * step) }));
  }

  /** A link as a quadratic curve from its A end, moved sideways by shift pixels. */
  curve(link, shift = 0) {
    const [p, q] = [this.at(link.from), this.at(link.to)];
    const length = Math.hypot(q.x - p.x, q.y - p.y) || 1;
    const [nx, ny] = [(p.y - q.y) / length, (q.x - p.x) / length];
    const bow = link.lane * clamp(0.3 * length, 7, laneWidth) + shift;
    return {
      length,
      from: { x: p.x + nx * shift, y: p.y + ny * shift },
      via: { x: (p.x + q.x) / 2 + nx * bow, y: (p.y + q.y) / 2 + ny * bow },
      to: { x: q.x + nx * shift, y: q.y + ny * shift },
    };
  }

  /** The curve of the link at a port, in the direction of packets that leave by it. */
  curveFrom(port, shift) {
    const link = this.network.linkAt(port);
    const curve = link && this.curve(link, shift);
    return link?.to.name === port.switch ? { ...curve, from: curve.to, to: curve.from } : curve;
  }

  /** Returns {host}, {node}, {link, end} or null for what lies at a point. */
  hit(point) {
    let best = null;
    let least = Infinity;
    const offer = (target, distance, reach) => {
      if (distance <= reach && distance < least) [best, least] = [target, distance];
    };
    const away = ({ x, y }) => Math.hypot(x - point.x, y - point.y);
    for (const node of this.visible) {
      offer({ node }, away(this.at(node)), this.radius + 6);
      for (const satellite of this.satellites(node)) offer({ host: satellite.host }, away(satellite), satellite.radius + 4);
    }
    if (best) return best;
    for (const link of this.network.links) {
      const curve = this.curve(link);
      const { from, to } = curve;
      const t = clamp(((point.x - from.x) * (to.x - from.x) + (point.y - from.y) * (to.y - from.y)) / curve.length ** 2, 0, 1);
      offer({ link, end: t < 0.5 ? link.a : link.b }, away(along(curve, t)), 7);
    }
    return best;
  }
}

/** The point at t, from 0 to 1, along a curve. */
export function along({ from, via, to }, t) {
  const [a, b, c] = [(1 - t) ** 2, 2 * t * (1 - t), t * t];
  return { x: a * from.x + b * via.x + c * to.x, y: a * from.y + b * via.y + c * to.y };
}
