// What aids add to the picture: the axes of a tied frame, and the nodes' headings.

import { colours } from "./pen.js";

const AXIS_LENGTH = 70; // pixels
const NAMES = {
  body: ["forward", "left", "up"],
  hill: ["radial", "along", "cross"],
  other: ["x", "y", "z"],
};
const LEGENDS = {
  body: "the node's own axes",
  hill: "the orbit's axes",
  inertial: "the orbit file's axes",
};

/** The axes at the frame's own origin. Returns the legend's line. */
export function drawAxes(pen, camera, frame) {
  const origin = camera.project([0, 0, 0]);
  const isInSight = [pen.width, pen.height].every((side, i) => origin[i] > 0 && origin[i] < side);
  if (!frame.tied || !isInSight) return "";
  const names = (NAMES[frame.kind] ?? NAMES.other).slice(0, camera.flat ? 2 : 3);
  names.forEach((name, axis) => {
    const tip = (length) => [
      origin[0] + length * camera.right[axis],
      origin[1] + length * camera.down[axis],
    ];
    pen.lines([[origin, tip(AXIS_LENGTH)]], colours.site, { alpha: 0.7, width: 1.5 });
    pen.text(name, tip(AXIS_LENGTH + 6 + 3 * name.length), colours.site, { align: "center" });
  });
  return LEGENDS[frame.kind] ?? "the site's axes";
}

/** A pointer on each node that has a heading. Returns the legend's line. */
export function drawHeadings(pen, camera, nodes, room) {
  const headed = nodes.filter((node) => node.heading !== null);
  for (const { at, heading } of headed) {
    const corner = (turn, pixels) => {
      const way = [Math.cos(heading + turn), Math.sin(heading + turn), 0];
      const [right, down] = camera.vector(way, (pixels * (0.5 + 0.5 * room)) / camera.scale);
      return [at[0] + right, at[1] + down];
    };
    pen.polygon([corner(0, 24), corner(1.9, 8), corner(-1.9, 8)], colours.heading);
  }
  return headed.length ? "heading" : "";
}
