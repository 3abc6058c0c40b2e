// A map of the network, on two canvases: one for the picture, and one for the packets that move over it.

import { h } from '../dom.js';
import { allowedZoom, camera, glideCamera, moveCamera, onCameraMove, stillness } from './camera.js';
import { Frame } from './frame.js';
import { drawGround } from './ground.js';
import { drawLabels } from './labels.js';
import { drawLinks, drawPackets, drawSteps, drawVetoes } from './links.js';
import { drawNodes } from './nodes.js';
import { drawProtection } from './protection.js';

export class MapView {
  scene = {};
  /** What the pointer is over, and the name of the switch that the keyboard is at. */
  hover = null;
  cursor = null;
  /** The names last drawn, each {text, point, box}. */
  labels = [];
  #scheduled = false;
  #stale = false;

  /** covers returns the elements that float over the map, which labels keep clear of. */
  constructor(element, covers = () => []) {
    Object.assign(this, { element, covers });
    [this.picture, this.packets] = [h('canvas'), h('canvas')].map((canvas) => element.appendChild(canvas).getContext('2d'));
    new ResizeObserver(() => this.draw()).observe(element);
    onCameraMove(() => this.redraw());
  }

  show(network, scene) {
    Object.assign(this, { network, scene });
    this.redraw();
  }

  /** The geometry as it is now, or null while there is nothing to see. */
  measure() {
    const { clientWidth: width, clientHeight: height } = this.element;
    if (!this.network || !width || !height) return null;
    // The style sheet, which places the controls, gives the room for them as the map's padding.
    const style = getComputedStyle(this.element);
    const inset = Object.fromEntries(['top', 'right', 'bottom', 'left'].map((side) => [side, parseFloat(style.getPropertyValue(`padding-${side}`))]));
    return new Frame(this.network, width, height, inset);
  }

  redraw() {
    this.#stale = true;
    this.#schedule();
  }

  #schedule() {
    if (this.#scheduled) return;
    this.#scheduled = true;
    requestAnimationFrame((time) => {
      this.#scheduled = false;
      if (this.#stale) this.draw();
      this.#animate(time);
    });
  }

  draw() {
    this.#stale = false;
    this.frame = this.measure();
    if (!this.frame) return;
    const g = this.#clean(this.picture);
    const scene = { ...this.scene, hover: this.hover, cursor: this.cursor };
    drawGround(g);
    drawLinks(g, scene);
    drawSteps(g, scene);
    drawProtection(g, scene);
    drawNodes(g, scene);
    drawVetoes(g, scene);
    const origin = this.element.getBoundingClientRect();
    const boxes = this.covers().map((element) => element.getBoundingClientRect()).filter((box) => box.width);
    this.labels = drawLabels(g, scene, boxes.map((b) => [b.left - origin.left, b.top - origin.top, b.right - origin.left, b.bottom - origin.top]));
  }

  #animate(time) {
    const moving = Boolean(this.frame && this.scene.rates?.size) && !stillness.matches;
    this.packets.canvas.hidden = !moving;
    if (!moving) return;
    drawPackets(this.#clean(this.packets), this.scene.rates, time / 1000);
    this.#schedule();
  }

  /** Clears a canvas, scales it to CSS pixels, and returns its context with the current frame attached. */
  #clean(g) {
    const [width, height] = [this.frame.width, this.frame.height].map((size) => Math.round(size * devicePixelRatio));
    if (g.canvas.width !== width || g.canvas.height !== height) Object.assign(g.canvas, { width, height });
    g.reset();
    g.scale(devicePixelRatio, devicePixelRatio);
    return Object.assign(g, { frame: this.frame });
  }

  /** Moves the picture by some pixels, and zooms it about a point. */
  move(dx, dy, factor = 1, about = { x: 0, y: 0 }) {
    const frame = this.measure();
    if (!frame) return;
    const zoom = allowedZoom(camera.zoom * factor);
    const shift = (1 - camera.zoom / zoom) / frame.scale;
    moveCamera({
      zoom,
      x: camera.x - dx / frame.scale + (about.x - frame.centre.x) * shift,
      y: camera.y - dy / frame.scale + (about.y - frame.centre.y) * shift,
    });
  }

  /** Brings a switch into view. With close, it also zooms in until the switch stands clear of the others. */
  reveal(node, close) {
    const frame = this.measure();
    if (!frame) return;
    const zoom = close ? allowedZoom(camera.zoom * Math.max(1, 30 / frame.room)) : camera.zoom;
    if (zoom === camera.zoom && frame.shows(frame.at(node), -50)) return;
    const { bounds } = this.network.layout;
    glideCamera({ x: node.x - bounds.x, y: node.y - bounds.y, zoom });
  }
}
