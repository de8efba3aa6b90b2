// Drawing on a canvas in CSS pixels, with the style sheet's colours.

const style = getComputedStyle(document.documentElement);
const NAMES = [
  "back",
  "grid",
  "line",
  "text",
  "faint",
  "node",
  "arrow",
  "protection",
  "unchecked",
  "truth",
  "site",
  "heading",
  "healthy",
  "shaky",
  "dropped",
];
export const colours = Object.fromEntries(
  NAMES.map((name) => [name, style.getPropertyValue(`--${name}`)]),
);

export class Pen {
  /** Clears the canvas, and gives it as many pixels as it covers on the screen. */
  constructor(canvas) {
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    const size = [this.width, this.height].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    this.context = canvas.getContext("2d");
    this.context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.context.clearRect(0, 0, this.width, this.height);
    this.context.lineJoin = "round";
  }

  /** Lines, each a list of points. One device pixel is the width that browsers draw fastest. */
  lines(lines, colour, { alpha = 1, width = 1 / devicePixelRatio, dash = [] } = {}) {
    const context = Object.assign(this.context, {
      strokeStyle: colour,
      globalAlpha: alpha,
      lineWidth: width,
    });
    context.setLineDash(dash);
    for (const points of lines) {
      context.beginPath();
      for (const [x, y] of points) context.lineTo(x, y);
      context.stroke();
    }
    context.setLineDash([]);
  }

  polygon(points, colour, alpha = 1) {
    this.context.beginPath();
    for (const [x, y] of points) this.context.lineTo(x, y);
    Object.assign(this.context, { fillStyle: colour, globalAlpha: alpha }).fill();
  }

  ellipse([x, y], [long, short, tilt], colour, { fill = 1, edge = 0 } = {}) {
    const context = Object.assign(this.context, {
      fillStyle: colour,
      strokeStyle: colour,
      lineWidth: 1,
    });
    context.beginPath();
    context.ellipse(x, y, long, short, tilt, 0, 2 * Math.PI);
    if (fill) Object.assign(context, { globalAlpha: fill }).fill();
    if (edge) Object.assign(context, { globalAlpha: edge }).stroke();
  }

  disc(point, radius, colour, style) {
    this.ellipse(point, [radius, radius, 0], colour, style);
  }

  square([x, y], half, colour) {
    Object.assign(this.context, { fillStyle: colour, globalAlpha: 1 });
    this.context.fillRect(x - half, y - half, 2 * half, 2 * half);
  }

  text(text, [x, y], colour, { align = "left", size = 12 } = {}) {
    const font = `${size}px system-ui, sans-serif`;
    Object.assign(this.context, {
      fillStyle: colour,
      globalAlpha: 1,
      font,
      textAlign: align,
      textBaseline: "middle",
    });
    this.context.fillText(text, x, y);
  }
}
