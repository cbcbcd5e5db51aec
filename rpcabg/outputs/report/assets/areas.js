// The list of areas and lines, and the flags and the command that they make.
// Lines and zones lie in the scene. The others keep their place in the frame.
"use strict";

class Areas {
  static #PURPOSES = { roi: "Look only here", ignore: "Ignore", zone: "Zone", arena: "Arena" };
  static #MEASURED = ["line", "zone", "arena"];

  #run;
  #player;
  /** Each has a flag, a name, the rest of its text, and the name and numbers of each part. */
  #areas;
  #key = `rpcabg ${location.pathname}`;
  /** What is being drawn, in the frame's pixels: its kind and its points. */
  #sketch = null;
  #pointed = null;

  constructor(run, player) {
    [this.#run, this.#player] = [run, player];
    this.#areas = this.#stored() ?? structuredClone(run.areas);
    byId("camera-help").hidden = !run.cameraMoves;
    byId("no-objects").hidden = run.hasObjects;
    byId("copy").onclick = () => this.#copy("area-text");
    byId("copy-command").onclick = () => this.#copy("command-text");
    byId("clear").onclick = () => this.#showList([]);
    byId("restore").onclick = () => this.#showList(structuredClone(run.areas));
    new ResizeObserver(() => this.#draw()).observe(byId("stage"));
    if (run.cameraMoves) player.addEventListener("change", () => this.#draw());
    this.#showList(this.#areas);
  }

  sketch(kind, points) {
    this.#sketch = points.length ? { kind, points } : null;
    this.#draw();
  }

  add(kind, points) {
    const area = { flag: this.#flagFor(kind), name: "" };
    const toOwn = this.#toFrame(area.flag).inverse();
    this.#place(area, kind, points, toOwn);
    this.#showList([...this.#areas, area]);
  }

  /** A new area has the purpose of the last one. */
  #flagFor(kind) {
    if (kind === "line") return kind;
    return this.#areas.findLast(({ flag }) => flag !== "line")?.flag ?? "roi";
  }

  #toFrame(flag) {
    const isInScene = (flag === "line" || flag === "zone") && this.#player.shown;
    return isInScene ? sceneMatrixOf(this.#player.shown.frame).inverse() : new DOMMatrix();
  }

  #place(area, kind, points, matrix) {
    const moved = points.map((point) => transformed(matrix, point));
    const numbers = Shapes.numbersOf(kind, moved);
    Object.assign(area, { body: numbers.join(), parts: [["", numbers]] });
  }

  /** Drawings outlast a reload, but not a run with other areas into the same folder. */
  get #origin() {
    return JSON.stringify([document.title, this.#run.width, this.#run.height, this.#run.areas]);
  }

  #stored() {
    try {
      const { origin, areas } = JSON.parse(localStorage.getItem(this.#key));
      return origin === this.#origin ? areas : null;
    } catch {
      return null;
    }
  }

  #showList(areas) {
    this.#areas = areas;
    byId("areas").replaceChildren(...areas.map((area) => this.#rowOf(area)));
    this.#update();
  }

  #update() {
    try {
      localStorage.setItem(this.#key, JSON.stringify({ origin: this.#origin, areas: this.#areas }));
    } catch {
      // A browser may forbid storage. The drawings then last until the page is closed.
    }
    const measured = this.#areas.filter(({ flag }) => Areas.#MEASURED.includes(flag));
    const isAmong = (areas, flag) => areas.some((area) => area.flag === flag);
    const removed = Areas.#MEASURED.filter(
      (flag) => isAmong(this.#run.areas, flag) && !isAmong(measured, flag),
    );
    const command = [`rpcabg measure ${Areas.#quoted(Areas.#folder)}`, ...measured.map(Areas.#textOf)];
    Areas.#showWords("area-text", this.#areas.map(Areas.#textOf));
    Areas.#showWords("command-text", [...command, ...removed.map((flag) => `--${flag} none`), "--overwrite"]);
    byId("area-result").hidden = !this.#areas.length;
    byId("command").hidden = !measured.length;
    byId("restore").hidden =
      !this.#run.areas.length || JSON.stringify(this.#areas) === JSON.stringify(this.#run.areas);
    byId("copied").textContent = "";
    this.#draw();
  }

  /** A server does not say where its files lie, so the command is then for the result's folder. */
  static get #folder() {
    if (location.protocol !== "file:") return ".";
    try {
      return decodeURIComponent(location.pathname).replace(/^\/(?=\w:)|\/[^/]*$/g, "");
    } catch {
      return ".";
    }
  }

  static #textOf({ flag, name, body }) {
    const isNamed = Areas.#MEASURED.includes(flag) && (name.trim() || body.includes("="));
    return `--${flag} ${Areas.#quoted(isNamed ? `${name.trim()}=${body}` : body)}`;
  }

  static #quoted(word) {
    return /^[\w@%+:,./-][\w@%+=:,./-]*$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`;
  }

  /** Each in an element of its own, so that lines break between them and not at a hyphen. */
  static #showWords(id, words) {
    byId(id).replaceChildren(...words.flatMap((word) => [" ", element("span", {}, word)]).slice(1));
  }

  #rowOf(area) {
    const kind = Shapes.kindOf(area);
    const purposes = { line: { line: "Line" }, grid: { arena: "Grid" } }[kind] ?? Areas.#PURPOSES;
    const options = Object.entries(purposes).map(([flag, text]) => new Option(text, flag));
    const choice = element("select", { ariaLabel: "What the area is for" }, ...options);
    const name = element("input", { ariaLabel: "Name", placeholder: "Name", value: area.name });
    const remove = element("button", { ariaLabel: "Remove the area", title: "Remove" }, "×");
    const turn = element("button", { ariaLabel: "Turn the line round", title: "Turn round" }, "⇅");
    const label = element("span", {}, kind[0].toUpperCase() + kind.slice(1));
    const parts = [element("i", { className: "key" }), label, name, kind === "line" ? turn : choice];
    const row = element("li", { className: area.flag }, ...parts, remove);
    choice.value = area.flag;
    choice.onchange = () => {
      const move = this.#toFrame(choice.value).inverse().multiply(this.#toFrame(area.flag));
      if (kind !== "image" && !move.isIdentity)
        this.#place(area, kind, Shapes.pointsOf(kind, area.parts[0][1]), move);
      row.className = area.flag = choice.value;
      this.#update();
    };
    name.oninput = () => {
      area.name = name.value;
      this.#update();
    };
    turn.onclick = () => {
      this.#place(area, kind, Shapes.pointsOf(kind, area.parts[0][1]).reverse(), new DOMMatrix());
      this.#update();
    };
    remove.onclick = () => this.#showList(this.#areas.filter((other) => other !== area));
    row.onpointerenter = row.onpointerleave = ({ type }) => {
      this.#pointed = type === "pointerenter" ? area : null;
      this.#draw();
    };
    return row;
  }

  #draw() {
    const { clientWidth, clientHeight } = byId("stage");
    const toScreen = new DOMMatrix()
      .scale(clientWidth / this.#run.width, clientHeight / this.#run.height)
      .translate(0.5, 0.5);
    const shapeOf = (kind, numbers, matrix, style) => {
      const corners = Shapes.cornersOf(kind, numbers).map((point) => transformed(matrix, point));
      return Shapes.drawn(corners, { isLine: kind === "line", ...style });
    };
    const [shapes, counts] = [[], {}];
    for (const area of this.#areas) {
      const [{ flag, name }, kind] = [area, Shapes.kindOf(area)];
      const classes = flag + (area === this.#pointed ? " pointed" : "");
      counts[flag] = (counts[flag] ?? 0) + 1;
      const own = Areas.#MEASURED.includes(flag) ? name.trim() || flag + counts[flag] : "";
      for (const [cell, numbers] of kind === "image" ? [] : area.parts) {
        const style = { classes, label: kind === "grid" ? cell : own };
        shapes.push(shapeOf(kind, numbers, toScreen.multiply(this.#toFrame(flag)), style));
      }
    }
    if (this.#sketch) {
      const { kind, points } = this.#sketch;
      const style = { classes: this.#flagFor(kind), isOpen: kind === "polygon" };
      shapes.push(shapeOf(kind, Shapes.numbersOf(kind, points), toScreen, style));
      const dot = { classes: `${style.classes} corner`, isOpen: true };
      shapes.push(...points.map((point) => shapeOf("polygon", [...point, ...point], toScreen, dot)));
    }
    byId("shapes").replaceChildren(...shapes);
  }

  async #copy(id) {
    try {
      await navigator.clipboard.writeText(byId(id).textContent);
      byId("copied").textContent = "Copied";
    } catch {
      getSelection().selectAllChildren(byId(id));
      byId("copied").textContent = "Press Ctrl+C to copy it";
    }
  }
}
