// What is known of the swarm, arranged for drawing. Names are only ever keys of a Map.

import { shortened } from "./format.js";

const HISTORY = 120; // updates in the charts
const TRAIL = 30; // updates in a trail
const SHAKY_FOR = 10; // updates for which a link that was dropped stays marked
const NOTABLE_AGE = 1; // seconds since a node was measured, from which ages are listed
const AGES_FOR = 120; // updates for which they stay listed, so that slow ranging does not flicker

const byName = new Intl.Collator("en", { numeric: true }).compare;
const inSpace = ([x, y, z = 0]) => [x, y, z];
const mapOf = (object) => new Map(Object.entries(object ?? {}));
const linkKey = (a, b) => JSON.stringify([a, b].sort());
const rootTrace = (cov) =>
  Math.sqrt(
    Math.max(
      cov.reduce((sum, row, i) => sum + row[i], 0),
      0,
    ),
  );

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1], a[2] - b[2]);

/** Order links so that every node's shortest comes first, then every node's next, and so on. */
function shortestFirst(links) {
  const counts = new Map();
  const count = (node) => counts.set(node, (counts.get(node) ?? 0) + 1).get(node);
  links.sort((one, other) => one.length - other.length);
  for (const link of links) link.rank = Math.min(count(link.a), count(link.b));
  links.sort((one, other) => one.rank - other.rank);
}

export class Swarm {
  constructor() {
    this.clear();
  }

  clear() {
    this.update = null;
    this.history = [];
    this.nodes = new Map();
    this.strays = []; // the truth of nodes that are not located
    this.links = { healthy: [], shaky: [], dropped: [] };
    this.lately = new Map(); // link -> updates until it counts as healthy again
    this.hasTruth = false;
    this.agesLeft = 0; // updates for which ages are still listed
  }

  take({ history, newest: { update, truth, errors } }) {
    for (const record of history) {
      if (record.time < this.history.at(-1)?.time) this.history = [];
      this.history.push({ ...record, positions: mapOf(record.positions) });
    }
    this.history = this.history.slice(-HISTORY);
    const before = update.frame.id === this.update?.frame.id ? this.nodes : new Map();
    this.update = update;
    this.#takeNodes(before, mapOf(truth), mapOf(errors));
    this.#takeLinks();
  }

  #takeNodes(before, truth, errors) {
    const states = Object.entries(this.update.nodes).sort(([a], [b]) => byName(a, b));
    const anchors = new Set(this.update.anchors);
    this.nodes = new Map();
    for (const [name, state] of states) {
      const position = inSpace(state.position);
      const start = before.get(name)?.shown ?? position;
      this.nodes.set(name, {
        name,
        label: shortened(name, 16),
        state,
        position,
        start, // it glides from here to its new position
        shown: start,
        velocity: inSpace(state.velocity),
        speed: Math.hypot(...state.velocity),
        sigma: rootTrace(state.position_cov),
        speedSigma: rootTrace(state.velocity_cov),
        protection: state.protection ?? null,
        age: state.age ?? null,
        heading: state.heading ?? null,
        isAnchor: anchors.has(name),
        toTruth: truth.has(name) ? inSpace(truth.get(name)).map((t, i) => t - position[i]) : null,
        errors: errors.get(name),
        trail: this.#trail(name),
        peers: [],
      });
    }
    const isAged = states.some(([, state]) => state.age >= NOTABLE_AGE);
    this.agesLeft = isAged ? AGES_FOR : Math.max(this.agesLeft - 1, 0);
    this.hasTruth = truth.size > 0;
    this.strays = [...truth]
      .filter(([name]) => !this.nodes.has(name))
      .map(([name, position]) => ({ label: shortened(name, 16), position: inSpace(position) }));
  }

  /** Earlier positions, newest first, as far back as the node was located in this frame. */
  #trail(name) {
    const trail = [];
    for (const { frame, positions } of this.history.slice(-TRAIL, -1).reverse()) {
      if (frame !== this.update.frame.id || !positions.has(name)) break;
      trail.push(inSpace(positions.get(name)));
    }
    return trail;
  }

  #takeLinks() {
    this.links = { healthy: [], shaky: [], dropped: [] };
    for (const [key, left] of this.lately) {
      if (left > 0) this.lately.set(key, left - 1);
      else this.lately.delete(key);
    }
    for (const { node_a, node_b } of this.update.dropped_links) {
      this.lately.set(linkKey(node_a, node_b), SHAKY_FOR);
      this.#link("dropped", node_a, node_b);
    }
    for (const [name, peers] of Object.entries(this.update.links)) {
      for (const peer of peers) {
        const isShaky = this.lately.size > 0 && this.lately.has(linkKey(name, peer));
        this.#link(isShaky ? "shaky" : "healthy", name, peer);
      }
    }
    shortestFirst(this.links.healthy);
  }

  #link(health, nameA, nameB) {
    const [a, b] = [this.nodes.get(nameA), this.nodes.get(nameB)];
    if (!a || !b) return;
    this.links[health].push({ a, b, length: distance(a.position, b.position) });
    if (health === "dropped") return;
    a.peers.push(b);
    b.peers.push(a);
  }

  /** Show each node this share of the way to its new position. */
  glide(share) {
    for (const node of this.nodes.values()) {
      node.shown = node.position.map((end, i) => end + (1 - share) * (node.start[i] - end));
    }
  }
}
