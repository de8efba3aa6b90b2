// Wires the stream, the picture and the panel together. It draws only when something changes.

import { Camera } from "./camera.js";
import { Connection } from "./connection.js";
import { attachGestures } from "./gestures.js";
import { find, showHealth, showLegend, showSwarm } from "./panel.js";
import { linkBudget, Scene } from "./scene.js";
import { Swarm } from "./swarm.js";

const LONGEST_GLIDE = 400; // ms
const NEAR = 16; // pixels within which a pointer is on a node

const swarm = new Swarm();
const camera = new Camera();
const scene = new Scene(find("#scene"), camera);
let glide = { start: 0, duration: 1 };
let [chosen, hovered] = [null, null];
let [wantsPlan, isDrawDue] = [false, false];

function redraw() {
  if (!isDrawDue) requestAnimationFrame(draw);
  isDrawDue = true;
}

function draw() {
  isDrawDue = false;
  const share = Math.min((performance.now() - glide.start) / glide.duration, 1);
  swarm.glide(share * (2 - share));
  camera.glide(share * (2 - share));
  showLegend(scene.draw(swarm, swarm.nodes.get(hovered) ?? swarm.nodes.get(chosen)));
  if (share < 1) redraw();
}

function refresh() {
  const isPlanar = swarm.update?.dim === 2;
  camera.flat = wantsPlan || isPlanar;
  find("#space").hidden = isPlanar;
  find("#space").ariaPressed = !camera.flat;
  find("#plan").ariaPressed = camera.flat;
  find("[data-layer=truth]").hidden = !swarm.hasTruth;
  find("[data-layer=allLinks]").hidden = swarm.links.healthy.length <= linkBudget(swarm);
  for (const button of find("#layers").children)
    scene.layers[button.dataset.layer] = button.ariaPressed === "true";
  showSwarm(swarm, chosen);
  redraw();
}

function nodeAt(point) {
  const gap = ({ at }) => (at && point ? Math.hypot(at[0] - point[0], at[1] - point[1]) : Infinity);
  const near = [...swarm.nodes.values()].filter((node) => gap(node) < NEAR);
  return near.sort((a, b) => gap(a) - gap(b))[0]?.name ?? null;
}

function choose(name) {
  chosen = name === chosen ? null : name;
  refresh();
}

function hover(point) {
  const name = nodeAt(point);
  if (name !== hovered) redraw();
  hovered = name;
}

const connection = new Connection((message, isFirst) => {
  if (isFirst) swarm.clear();
  if (message.newest) {
    swarm.take(message);
    camera.follow([...swarm.nodes.values()].map((node) => node.position));
    const duration = Math.min(1000 * (message.interval ?? 0) + 1, LONGEST_GLIDE);
    glide = { start: performance.now(), duration };
  }
  if (isFirst || message.newest) refresh();
  showHealth(swarm.update, connection);
});
setInterval(() => showHealth(swarm.update, connection), 500);

const ACTIONS = {
  space: () => (wantsPlan = false),
  plan: () => (wantsPlan = true),
  fit: () => camera.reset(),
};
find("nav").onclick = ({ target }) => {
  if (target.dataset.layer) target.ariaPressed = target.ariaPressed !== "true";
  else ACTIONS[target.id]?.();
  refresh();
};
find("#nodes tbody").onclick = ({ target }) => choose(target.closest("tr")?.dataset.name ?? null);
attachGestures(scene.canvas, camera, {
  moved: redraw,
  hover,
  click: (point) => choose(nodeAt(point)),
});
new ResizeObserver(refresh).observe(scene.canvas);
