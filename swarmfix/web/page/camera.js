// An orthographic camera, so that one scale bar holds for the whole picture. z is up.

import { distance } from "./swarm.js";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Camera {
  flat = false;
  centre = [0, 0, 0];
  radius = 1;
  #goal = null;
  #from = null;

  constructor() {
    this.reset();
  }

  reset() {
    this.yaw = -0.55;
    this.pitch = 0.5;
    this.zoom = 1;
    this.shift = [0, 0];
  }

  turn(right, down) {
    this.yaw += right;
    this.pitch = clamp(this.pitch + down, -Math.PI / 2, Math.PI / 2);
  }

  pan(right, down) {
    this.shift = [this.shift[0] + right, this.shift[1] + down];
  }

  /** Zoom, keeping still the point that is `about` pixels from the canvas' middle. */
  magnify(factor, about = [0, 0]) {
    const zoom = clamp(this.zoom * factor, 0.05, 1e6);
    this.shift = this.shift.map((shift, i) => about[i] + ((shift - about[i]) * zoom) / this.zoom);
    this.zoom = zoom;
  }

  /** Aim to hold these points. The view moves only when they outgrow it or shrink well within. */
  follow(points) {
    if (!points.length) return;
    const centre = [0, 1, 2].map((axis) => {
      const values = points.map((point) => point[axis]);
      return (Math.min(...values) + Math.max(...values)) / 2;
    });
    const reach = (from) => Math.max(...points.map((point) => distance(point, from)), 0.1);
    const goal = this.#goal;
    if (!goal || reach(goal.centre) > goal.radius || reach(centre) < 0.7 * goal.radius) {
      this.#goal = { centre, radius: 1.08 * reach(centre) };
    }
    this.#from = goal ? { centre: this.centre, radius: this.radius } : this.#goal;
  }

  glide(share) {
    if (!this.#goal) return;
    const mix = (from, to) => from + share * (to - from);
    this.radius = mix(this.#from.radius, this.#goal.radius);
    this.centre = this.#from.centre.map((from, i) => mix(from, this.#goal.centre[i]));
  }

  /** Fix the projection for a canvas of this size. */
  aim(width, height) {
    const [yaw, pitch] = this.flat ? [0, Math.PI / 2] : [this.yaw, this.pitch];
    const [c, s, level, steep] = [Math.cos(yaw), Math.sin(yaw), Math.cos(pitch), Math.sin(pitch)];
    this.right = [c, -s, 0];
    this.down = [-s * steep, -c * steep, -level];
    this.nearer = [-s * level, -c * level, steep];
    const fill = this.flat ? 0.41 : 0.48;
    this.scale = (fill * Math.min(width, height) * this.zoom) / this.radius; // pixels a metre
    this.middle = [width / 2 + this.shift[0], height / 2 + this.shift[1]];
  }

  /** A vector in pixels on the screen, times `factor`. */
  vector(vector, factor = 1) {
    const scale = this.scale * factor;
    return [scale * dot(vector, this.right), scale * dot(vector, this.down)];
  }

  /** A point's place on the screen, and its nearness from about -1 to 1. */
  project([x, y, z]) {
    const offset = [x - this.centre[0], y - this.centre[1], z - this.centre[2]];
    const [right, down] = this.vector(offset);
    return [this.middle[0] + right, this.middle[1] + down, dot(offset, this.nearer) / this.radius];
  }

  /** The one-sigma half-axes, in pixels, and the tilt of a covariance's outline on the screen. */
  ellipse(covariance) {
    const form = (u, v) =>
      covariance.reduce((sum, row, i) => sum + u[i] * row.reduce((s, c, j) => s + c * v[j], 0), 0);
    const [xx, xy, yy] = [
      form(this.right, this.right),
      form(this.right, this.down),
      form(this.down, this.down),
    ];
    const [mean, spread] = [(xx + yy) / 2, Math.hypot((xx - yy) / 2, xy)];
    const half = (variance) => this.scale * Math.sqrt(Math.max(variance, 0));
    return [half(mean + spread), half(mean - spread), Math.atan2(2 * xy, xx - yy) / 2];
  }
}
