// Small helpers for text and elements, which the other scripts share.
"use strict";

const byId = (id) => document.getElementById(id);

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

const rgb = (colour) => `rgb(${colour.join(" ")})`;

/** Strings among the children become text, never markup. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function counted(count, noun) {
  return `${count.toLocaleString("en")}\u00a0${noun}${count === 1 ? "" : "s"}`;
}

/** As --start takes a time. It is rounded down, or that would skip the frame. */
function clock(seconds, decimals = 0) {
  const unit = 10 ** decimals;
  const ticks = Math.floor(seconds * unit + 1e-6);
  const whole = Math.floor(ticks / unit);
  const padded = (number, digits = 2) => String(number).padStart(digits, "0");
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const front = hours ? `${hours}:${padded(minutes)}` : minutes;
  return `${front}:${padded(whole % 60)}${decimals ? `.${padded(ticks % unit, decimals)}` : ""}`;
}

/** Enough of them to tell apart times that are `seconds` from each other. */
function decimalsFor(seconds) {
  return clamp(Math.ceil(-Math.log10(seconds) - 1e-6), 0, 6);
}

function duration(seconds) {
  if (seconds < 100) return `${Number(seconds.toPrecision(3))} s`;
  const [count, large, small] = seconds < 3600 ? [seconds, "min", "s"] : [seconds / 60, "h", "min"];
  const [whole, rest] = [Math.floor(Math.round(count) / 60), Math.round(count) % 60];
  return `${whole} ${large}${rest ? ` ${rest} ${small}` : ""}`;
}

function percent(share) {
  return `${Number((100 * share).toPrecision(2))}%`;
}

/** The index of the last of the sorted items whose key is at most `value`; -1 if none is. */
function lastAtMost(items, value, key = (item) => item) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (key(items[middle]) <= value) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** Clears a canvas and gives it the screen's resolution. Its context then takes CSS pixels. */
function clearedContext(canvas) {
  const { clientWidth, clientHeight } = canvas;
  const [width, height] = [clientWidth, clientHeight].map((n) => Math.round(n * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.reset();
  context.scale(width / clientWidth, height / clientHeight);
  return context;
}

/** Between a frame's pixels and the scene's, which are those of its shot's first frame. */
function sceneMatrixOf({ toScene }) {
  if (!toScene) return new DOMMatrix();
  const [a, b, c, d, e, f, g, h, i] = toScene;
  return new DOMMatrix([a, d, 0, g, b, e, 0, h, 0, 0, 1, 0, c, f, 0, i]);
}

function transformed(matrix, [x, y]) {
  const point = matrix.transformPoint({ x, y });
  return [point.x / point.w, point.y / point.w];
}

function showProblem(error) {
  Object.assign(byId("problem"), { textContent: error.message, hidden: false });
}
