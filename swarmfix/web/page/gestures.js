// Mouse, touch and keys on the picture.

const TURN = 0.006; // radians a pixel
const CLICK = 4; // pixels that a click may stray
const KEYS = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] };
const ZOOM_KEYS = { "+": 1.25, "=": 1.25, "-": 0.8 };

/** Moves the camera, and calls `moved()`, `hover(point or null)` and `click(point)`. */
export function attachGestures(canvas, camera, { moved, hover, click }) {
  const pointers = new Map();
  let strayed = 0;
  const place = (event) => [event.offsetX, event.offsetY];
  const fromMiddle = ([x, y]) => [x - canvas.clientWidth / 2, y - canvas.clientHeight / 2];
  const drag = ([right, down], pans) =>
    pans || camera.flat ? camera.pan(right, down) : camera.turn(TURN * right, TURN * down);

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, place(event));
    strayed = 0;
  };
  canvas.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), place(event)];
    if (!before) return hover(now);
    const step = [now[0] - before[0], now[1] - before[1]];
    const other = [...pointers.values()].find((point) => point !== before);
    const span = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
    if (other) camera.magnify(span(now) / span(before), fromMiddle(other));
    else drag(step, event.shiftKey || event.buttons > 1);
    pointers.set(event.pointerId, now);
    strayed += Math.hypot(...step);
    moved();
  };
  canvas.onpointerup = (event) =>
    pointers.delete(event.pointerId) && strayed < CLICK && click(place(event));
  canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onpointerleave = () => hover(null);
  canvas.oncontextmenu = (event) => event.preventDefault();
  canvas.onwheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    camera.magnify(Math.exp(-pixels / 500), fromMiddle(place(event)));
    moved();
  };
  canvas.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in KEYS) drag(KEYS[event.key], event.shiftKey);
    else if (event.key in ZOOM_KEYS) camera.magnify(ZOOM_KEYS[event.key]);
    else if (event.key === "0") camera.reset();
    else return;
    event.preventDefault();
    moved();
  };
}
