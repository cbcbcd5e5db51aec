// The geometry of areas and lines, and their SVG. Their numbers are as settings/areas.py reads them.
"use strict";

const Shapes = {
  kindOf({ flag, body, parts }) {
    if (flag === "line") return "line";
    if (!parts[0][1].length) return "image";
    if (body.includes(":")) return "grid";
    return { 3: "circle", 4: "rectangle" }[parts[0][1].length] ?? "polygon";
  },

  /** From a polygon's corners, or from the two ends of a drag. */
  numbersOf(kind, points) {
    const rounded = points.map((point) => point.map(Math.round));
    if (kind === "line" || kind === "polygon") return rounded.flat();
    const [[x, y], [toX, toY]] = rounded;
    if (kind === "circle") return [x, y, Math.max(Math.round(Math.hypot(toX - x, toY - y)), 1)];
    return [Math.min(x, toX), Math.min(y, toY), Math.abs(toX - x) + 1, Math.abs(toY - y) + 1];
  },

  /** The reverse. */
  pointsOf(kind, numbers) {
    const [x, y, across, down] = numbers;
    if (kind === "circle") return Shapes.pointsOf("line", [x, y, x + across, y]);
    if (kind === "rectangle") return Shapes.pointsOf("line", [x, y, x + across - 1, y + down - 1]);
    return Array.from({ length: numbers.length / 2 }, (_, at) => numbers.slice(2 * at, 2 * at + 2));
  },

  cornersOf(kind, numbers) {
    const [x, y, radius] = numbers;
    if (kind === "circle") {
      const angles = Array.from({ length: 64 }, (_, at) => ((at - 16) * Math.PI) / 32);
      return angles.map((angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle)]);
    }
    if (kind !== "rectangle" && kind !== "grid") return Shapes.pointsOf(kind, numbers);
    const [right, bottom] = Shapes.pointsOf("rectangle", numbers)[1];
    return Shapes.pointsOf("polygon", [x, y, right, y, right, bottom, x, bottom]);
  },

  /** `corners` are in CSS pixels. A line gets an arrow that points forward. */
  drawn(corners, { classes, label = "", isOpen = false, isLine = false }) {
    const made = (tag, attributes, text = "") => {
      const part = document.createElementNS(byId("shapes").namespaceURI, tag);
      for (const [name, value] of Object.entries(attributes)) part.setAttribute(name, value);
      part.textContent = text;
      return part;
    };
    const group = made("g", { class: classes });
    group.append(made(isOpen || isLine ? "polyline" : "polygon", { points: corners.join(" ") }));
    let [x, y] = corners[0];
    if (isLine) {
      const [toX, toY] = corners[1];
      [x, y] = [(x + toX) / 2, (y + toY) / 2];
      const turn = (Math.atan2(toY - y, toX - x) * 180) / Math.PI;
      const transform = `translate(${x} ${y}) rotate(${turn})`;
      group.append(made("path", { d: "M0 0V26M-6 18L0 26L6 18", transform }));
    }
    const { clientWidth, clientHeight } = byId("stage");
    const place = { x: clamp(x + 5, 3, clientWidth - 40), y: y + (isLine ? -7 : 15) };
    place.y = clamp(place.y, 13, clientHeight - 4);
    const isInSight = x >= -1 && y >= -1 && x <= clientWidth + 1 && y <= clientHeight + 1;
    if (label && isInSight) group.append(made("text", place, label));
    return group;
  },
};
