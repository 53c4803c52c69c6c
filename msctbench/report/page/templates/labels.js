// Where a plot's ticks and names go, so that none covers another. Lengths are in pixels.
"use strict";
const FONT = { family: "Arial, Helvetica, sans-serif", size: 11 };
const LINE_HEIGHT = 14;
const LINE_LETTERS = 26;
const DOT_RADIUS = 6;
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `${FONT.size}px ${FONT.family}` });
const textWidth = (text) => ruler.measureText(text).width;

function tickText(value) {
  const rounded = Number(value.toPrecision(6));
  return rounded >= 1e-4 && rounded < 1e6 ? String(rounded) : rounded.toExponential();
}

// The densest round numbers that have room on a logarithmic axis. `range` is in decades, and
// `room` gives what a tick's text needs along the axis.
function logTicks([low, high], length, room) {
  const counting = (first, last) => Array.from({ length: Math.max(0, last - first + 1) }, (_, place) => first + place);
  const decades = counting(Math.floor(low), Math.ceil(high));
  const multiples = (digits) => decades.flatMap((decade) => digits.map((digit) => digit * 10 ** decade));
  const evenly = (step) => counting(Math.ceil(10 ** low / step), Math.floor(10 ** high / step)).map((count) => count * step);
  const unit = 10 ** Math.floor(Math.log10(10 ** high - 10 ** low));
  const candidates = [
    ...(high - low < 0.7 ? [0.2, 0.5, 1, 2].map((share) => evenly(share * unit)) : []),
    ...[[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3]].map(multiples),
    ...[1, 2, 5, 10, 50].map((stride) => decades.filter((decade) => decade % stride === 0).map((decade) => 10 ** decade)),
  ].map((values) => values.filter((value) => Math.log10(value) >= low && Math.log10(value) <= high));
  const apart = (a, b) => (length * Math.log10(b / a)) / (high - low) >= (room(tickText(a)) + room(tickText(b))) / 2;
  const tickvals = candidates.find((values) => values.slice(1).every((value, place) => apart(values[place], value))) ?? [];
  return { tickvals, ticktext: tickvals.map(tickText) };
}

// A text's lines, broken at spaces.
function wrapped(text, letters = LINE_LETTERS) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && lines.at(-1).length + word.length < letters) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  return lines;
}

const boxAround = (x, y, halfWidth, halfHeight) => ({ left: x - halfWidth, right: x + halfWidth, top: y - halfHeight, bottom: y + halfHeight });

function overlap(a, b) {
  const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
  const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
  return Math.max(across, 0) * Math.max(down, 0);
}

// For each dot {x, y, lines}, the shift to the centre of its name: the nearest place within `frame`
// that is clear of the dots, the `obstacles` and the names before it, or else the clearest.
function placeNames(dots, obstacles, frame) {
  const taken = [...obstacles, ...dots.map(({ x, y }) => boxAround(x, y, DOT_RADIUS, DOT_RADIUS))];
  const directions = [[1, 0], [1, -1], [0, -1], [-1, 0], [-1, 1], [0, 1], [1, 1], [-1, -1]];
  const gaps = Array.from({ length: 24 }, (_, ring) => DOT_RADIUS + 1 + 8 * ring);
  return dots.map(({ x, y, lines }) => {
    const halfWidth = Math.max(...lines.map(textWidth)) / 2 + 2;
    const halfHeight = (lines.length * LINE_HEIGHT) / 2 + 1;
    const places = gaps.flatMap((gap) =>
      directions.map(([across, down]) => {
        const dx = clamp(x + across * (gap + halfWidth), frame.left + halfWidth, frame.right - halfWidth) - x;
        const dy = clamp(y + down * (gap + halfHeight), frame.top + halfHeight, frame.bottom - halfHeight) - y;
        const box = boxAround(x + dx, y + dy, halfWidth, halfHeight);
        return { dx, dy, box, covered: taken.reduce((sum, other) => sum + overlap(box, other), 0) };
      }),
    );
    const best = places.reduce((best, place) => (place.covered < best.covered - 0.01 ? place : best));
    taken.push(best.box);
    return best;
  });
}
