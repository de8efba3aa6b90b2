// Draws the swarm, and says in the legend what was drawn and how it was scaled.

import { round125, seconds, whole } from "./format.js";
import { drawFloor, drawScale } from "./guides.js";
import { colours, Pen } from "./pen.js";
import { drawAxes, drawHeadings } from "./site.js";

const MANY_LINKS = 400; // beyond this, links hide the swarm
const SIGMAS = Math.sqrt(-2 * Math.log(0.05)); // an ellipse of this size holds 95%
const LARGEST = 1e4; // pixels; larger shapes only cost time

export const linkBudget = (swarm) => Math.max(MANY_LINKS, 2 * swarm.nodes.size);

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1] ?? 0;
const plus = (point, [right, down]) => [point[0] + right, point[1] + down];

/** A round factor near `wanted`; the last one while that will do, so that shapes do not pulse. */
function steady(last, wanted) {
  if (!(wanted > 0 && wanted < Infinity)) return 1;
  return last > wanted / 2.6 && last < wanted * 1.2 ? last : round125(wanted);
}

export class Scene {
  layers = {};
  #magnified = 1;
  #travel = 1;

  constructor(canvas, camera) {
    this.canvas = canvas;
    this.camera = camera;
  }

  /** Returns the legend's lines. `focus` is the node to pick out, if any. */
  draw(swarm, focus) {
    const { camera, layers } = this;
    const pen = (this.pen = new Pen(this.canvas));
    const nodes = [...swarm.nodes.values()];
    if (!nodes.length) return {};
    camera.aim(pen.width, pen.height);
    for (const node of nodes) node.at = camera.project(node.shown);
    nodes.sort((a, b) => a.at[2] - b.at[2]);
    const room = Math.min(1, (12 / nodes.length) ** 0.3, Math.min(pen.width, pen.height) / 600);
    this.#chooseScales(nodes, room);

    drawFloor(pen, camera, nodes);
    const legend = layers.links ? this.#links(swarm.links, linkBudget(swarm), focus) : {};
    legend.axes = drawAxes(pen, camera, swarm.update.frame);
    if (layers.trails) this.#trails(nodes);
    if (layers.ellipses) legend.ellipse = this.#ellipses(nodes);
    if (layers.protection) Object.assign(legend, this.#protection(nodes, room));
    if (layers.arrows) legend.arrow = this.#arrows(nodes, room);
    legend.heading = drawHeadings(pen, camera, nodes, room);
    this.#nodes(nodes, focus, room);
    if (nodes.some((node) => node.isAnchor)) legend.anchor = "anchor";
    if (layers.truth && swarm.hasTruth) legend.truth = this.#truth(nodes, swarm.strays, room);
    this.#names(layers.names ? nodes.reverse() : [], focus);
    drawScale(pen, camera, swarm.update.frame);
    return legend;
  }

  #chooseScales(nodes, room) {
    const { scale } = this.camera;
    const ring = (node) => (this.layers.protection ? (node.protection ?? 0) / 2 : 0);
    const unknown = nodes.filter((node) => !node.isAnchor); // anchors' errors are next to none
    const error = median(
      unknown.map((node) =>
        Math.max(1.5 * node.sigma, ring(node), Math.hypot(...(node.toTruth ?? []))),
      ),
    );
    this.#magnified = Math.max(steady(this.#magnified, (32 * room) / (error * scale)), 1);
    // Noise alone must not make long arrows on a swarm at rest.
    const speed = Math.max(
      ...nodes.map((node) => node.speed),
      5 * median(nodes.map((node) => node.speedSigma)),
    );
    this.#travel = steady(this.#travel, (120 * room) / (speed * scale));
  }

  get #magnification() {
    return this.#magnified > 1 ? `magnified ×${whole(this.#magnified)}` : "to scale";
  }

  #links({ healthy, shaky, dropped }, budget, focus) {
    const ends = (links) => links.map(({ a, b }) => [a.at, b.at]);
    const drawn = this.layers.allLinks ? healthy : healthy.slice(0, budget);
    const alpha = Math.min(0.5, 3.5 * Math.sqrt(devicePixelRatio / (drawn.length + 1)) + 0.02);
    this.pen.lines(ends(drawn), colours.healthy, { alpha: focus ? alpha / 2 : alpha });
    if (focus)
      this.pen.lines(
        focus.peers.map((peer) => [focus.at, peer.at]),
        colours.healthy,
        { alpha: 0.9 },
      );
    const isFew = shaky.length + dropped.length < MANY_LINKS;
    this.pen.lines(ends(shaky), colours.shaky, isFew ? { width: 1.5 } : { alpha });
    this.pen.lines(
      ends(dropped),
      colours.dropped,
      isFew ? { width: 1.5, dash: [6, 5] } : { alpha },
    );
    const count = (links) => `${whole(links.length)} link${links.length === 1 ? "" : "s"}`;
    const part = drawn.length < healthy.length ? `; each node's shortest are drawn` : "";
    return {
      healthy: healthy.length ? `${count(healthy)} in use${part}` : "",
      shaky: shaky.length ? `${count(shaky)} in use again, lately dropped` : "",
      dropped: dropped.length ? `${count(dropped)} dropped` : "",
    };
  }

  #trails(nodes) {
    const trails = nodes.map((node) => [
      node.at,
      ...node.trail.map((point) => this.camera.project(point)),
    ]);
    [0.75, 0.45, 0.2].forEach((alpha, third) => {
      const parts = trails.map((trail) => trail.slice(10 * third, 10 * third + 11));
      this.pen.lines(parts, colours.node, nodes.length > 40 ? { alpha } : { alpha, width: 2 });
    });
  }

  #ellipses(nodes) {
    for (const node of nodes) {
      const [long, short, tilt] = this.camera.ellipse(node.state.position_cov);
      const [a, b] = [long, short].map((half) =>
        Math.min(half * SIGMAS * this.#magnified, LARGEST),
      );
      this.pen.ellipse(node.at, [a, b, tilt], colours.node, {
        fill: a < 200 ? 0.12 : 0,
        edge: 0.55,
      });
    }
    return `95% uncertainty, ${this.#magnification}`;
  }

  /** A ring at each protection level, magnified with the ellipses; a diamond where there is none. */
  #protection(nodes, room) {
    const unchecked = nodes.filter((node) => node.protection === null);
    for (const { at, protection } of nodes) {
      if (protection === null) continue;
      const radius = Math.min(protection * this.camera.scale * this.#magnified, LARGEST);
      this.pen.disc(at, radius, colours.protection, { fill: 0, edge: 0.4 + 0.5 * room });
    }
    const size = 6 + 7 * room;
    const diamond = ({ at: [x, y] }) => [
      [x, y - size],
      [x + size, y],
      [x, y + size],
      [x - size, y],
      [x, y - size],
    ];
    this.pen.lines(unchecked.map(diamond), colours.unchecked, { width: 1 + 0.7 * room });
    return {
      protection: unchecked.length < nodes.length ? `protection level, ${this.#magnification}` : "",
      unchecked: unchecked.length ? `${whole(unchecked.length)} unchecked: no protection level` : "",
    };
  }

  #arrows(nodes, room) {
    for (const node of nodes) {
      const [right, down] = this.camera.vector(node.velocity, this.#travel);
      const length = Math.hypot(right, down);
      if (length < 4) continue;
      const head = Math.min(9 * room, length / 2) / length;
      const point = (back, side) =>
        plus(node.at, [
          right + head * (side * down - back * right),
          down - head * (side * right + back * down),
        ]);
      this.pen.lines([[node.at, point(0.8, 0)]], colours.arrow, {
        alpha: 0.9,
        width: Math.max(1.6 * room, 1),
      });
      this.pen.polygon([point(0, 0), point(1, 0.42), point(1, -0.42)], colours.arrow, 0.9);
    }
    return `velocity, as ${seconds(this.#travel)} of travel`;
  }

  #nodes(nodes, focus, room) {
    for (const { at, isAnchor } of nodes) {
      const radius = (2 + 3 * room) * (this.camera.flat ? 1 : 1 + 0.25 * Math.max(at[2], -1));
      this.pen.disc(at, radius + 1.5, colours.back);
      if (isAnchor) this.pen.square(at, radius + 1, colours.site);
      else this.pen.disc(at, radius, colours.node);
    }
    if (focus) this.pen.disc(focus.at, 10, colours.arrow, { fill: 0, edge: 1 });
  }

  /** The truth's offset is magnified with the ellipses, so that it can be judged against them. */
  #truth(nodes, strays, room) {
    const size = 1.5 + 2 * room;
    const cross = ([x, y]) =>
      [1, -1].map((way) => [
        [x - size, y - way * size],
        [x + size, y + way * size],
      ]);
    const offsets = nodes
      .filter((node) => node.toTruth)
      .map((node) => [node.at, plus(node.at, this.camera.vector(node.toTruth, this.#magnified))]);
    this.pen.lines(offsets, colours.truth, { alpha: 0.5 });
    this.pen.lines(
      offsets.flatMap(([, end]) => cross(end)),
      colours.truth,
      { width: 1 + 0.7 * room },
    );
    for (const { label, position } of strays) {
      const at = this.camera.project(position);
      this.pen.lines(cross(at), colours.truth, { width: 1.7 });
      if (this.layers.names) this.pen.text(label, plus(at, [9, -9]), colours.truth);
    }
    return this.#magnified > 1 ? `truth, its offset ${this.#magnification}` : "truth";
  }

  /** Names, the nearest node's first, leaving out those that would cover another. */
  #names(nodes, focus) {
    const taken = [];
    for (const node of focus ? [focus, ...nodes] : nodes) {
      const width = 7.5 * node.label.length;
      const isLeft = this.camera.vector(node.velocity)[0] > 0; // away from the arrow
      const [x, y] = plus(node.at, [isLeft ? -10 - width : 10, -12]);
      if (
        taken.some((box) => Math.abs(box.y - y) < 13 && box.x < x + width && x < box.x + box.width)
      )
        continue;
      taken.push({ x, y, width });
      this.pen.text(node.label, [isLeft ? x + width : x, y], colours.text, {
        align: isLeft ? "right" : "left",
      });
    }
  }
}
