// What the eye measures by: the floor's grid, the axes and the scale bar.

import { metres, round125 } from "./format.js";
import { colours } from "./pen.js";

const AXES = { hill: ["radial", "along", "cross"], other: ["x", "y", "z"] };

/** The length of the scale bar, which is also a square of the grid. */
const gridStep = (camera) => round125(150 / camera.scale);

export function drawFloor(pen, camera, nodes) {
  if (camera.flat) return drawSheet(pen, camera);
  const heights = nodes.map((node) => node.shown[2]);
  const floor = Math.min(...heights) - 0.04 * camera.radius;
  const [x, y] = camera.centre;
  const radius = 1.12 * camera.radius;
  const step = Math.max(gridStep(camera), round125(radius / 40));
  const lines = [];
  for (const [along, across, point] of [
    [x, y, (u, v) => [u, v, floor]],
    [y, x, (u, v) => [v, u, floor]],
  ]) {
    for (let u = Math.ceil((along - radius) / step) * step; u < along + radius; u += step) {
      const half = Math.sqrt(Math.max(radius ** 2 - (u - along) ** 2, 0));
      lines.push([
        camera.project(point(u, across - half)),
        camera.project(point(u, across + half)),
      ]);
    }
  }
  const rim = [radius * camera.scale, radius * camera.scale * Math.abs(camera.nearer[2]), 0];
  pen.ellipse(camera.project([x, y, floor]), rim, colours.line, { fill: 0.16, edge: 1 });
  pen.lines(lines, colours.line, { alpha: 0.8 });
  if (nodes.length > 40) return;
  const feet = nodes.map(({ shown }) => camera.project([shown[0], shown[1], floor]));
  pen.lines(
    nodes.map((node, i) => [node.at, feet[i]]),
    colours.faint,
    { alpha: 0.3, dash: [2, 4] },
  );
  for (const foot of feet) pen.disc(foot, 2, colours.faint, { fill: 0.5 });
}

function drawSheet(pen, camera) {
  const gap = gridStep(camera) * camera.scale;
  const [left, top] = camera.project([0, 0, 0]);
  const lines = [];
  for (let x = left % gap; x < pen.width; x += gap)
    lines.push([
      [x, 0],
      [x, pen.height],
    ]);
  for (let y = top % gap; y < pen.height; y += gap)
    lines.push([
      [0, y],
      [pen.width, y],
    ]);
  pen.lines(lines, colours.grid);
}

export function drawScale(pen, camera, frame) {
  const [left, base, step] = [22, pen.height - 22, gridStep(camera)];
  const right = left + step * camera.scale;
  pen.lines(
    [
      [
        [left, base - 5],
        [left, base],
        [right, base],
        [right, base - 5],
      ],
    ],
    colours.text,
    { width: 1.5 },
  );
  pen.text(metres(step), [(left + right) / 2, base - 11], colours.text, { align: "center" });

  const origin = [62, pen.height - 96];
  const sign = frame.kind === "hill" && !frame.tied ? "±" : "";
  const names = (AXES[frame.kind] ?? AXES.other)
    .slice(0, camera.flat ? 2 : 3)
    .map((name) => sign + name);
  names.forEach((name, axis) => {
    const tip = (length) => [
      origin[0] + length * camera.right[axis],
      origin[1] + length * camera.down[axis],
    ];
    pen.lines([[origin, tip(26)]], colours.faint, { width: 1.5 });
    pen.text(name, tip(34 + 2 * name.length), colours.faint, { align: "center", size: 11 });
  });
}
