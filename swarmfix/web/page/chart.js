// A small chart of actual and stated error over time, on a logarithmic scale.

import { clock, metres } from "./format.js";
import { colours, Pen } from "./pen.js";

/** `column` is 0 for positions and 1 for velocities. */
export function drawChart(canvas, history, column) {
  const pen = new Pen(canvas);
  const values = history
    .flatMap((record) => [record.actual[column], record.stated[column]])
    .filter((v) => v > 0);
  if (!values.length) return;
  const low = Math.floor(Math.log10(Math.min(...values)));
  const high = Math.max(Math.ceil(Math.log10(Math.max(...values))), low + 1);
  const [left, right, top, bottom] = [52, pen.width - 4, 7, pen.height - 18];
  const [first, last] = [history[0].time, history.at(-1).time];
  const x = (time) => right - ((right - left) * (last - time)) / (last - first || 1);
  const y = (value) => bottom - ((bottom - top) * (Math.log10(value) - low)) / (high - low);

  for (let power = low; power <= high; power += Math.ceil((high - low) / 3)) {
    const level = y(10 ** power);
    pen.lines(
      [
        [
          [left, level],
          [right, level],
        ],
      ],
      colours.line,
    );
    pen.text(metres(10 ** power, column ? "/s" : ""), [left - 5, level], colours.faint, {
      align: "right",
      size: 10,
    });
  }
  pen.text(clock(first), [left, bottom + 11], colours.faint, { size: 10 });
  pen.text(clock(last), [right, bottom + 11], colours.faint, { align: "right", size: 10 });

  for (const [series, colour] of [
    ["stated", colours.node],
    ["actual", colours.truth],
  ]) {
    const runs = [[]]; // an update without a fix breaks the line
    for (const record of history) {
      const value = record[series][column];
      if (value > 0) runs.at(-1).push([x(record.time), y(value)]);
      else runs.push([]);
    }
    pen.lines(runs, colour, { width: 1.5 });
    if (runs.at(-1).length) pen.disc(runs.at(-1).at(-1), 2.5, colour);
  }
}
