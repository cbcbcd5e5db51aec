// Rectangles and polygons drawn on the picture, and the --roi and --ignore text that they make.
// Corners are input pixels, as settings/areas.py reads them.
"use strict";

class Areas {
  // In CSS pixels: a press that moves farther is a drag, and a click this near a corner is on it.
  static #DRAG = 6;
  static #REACH = 9;

  #run;
  #stage = byId("stage");
  /** Each has a flag, its text and its corners. An image file that the run was given has none. */
  #areas;
  /** The corners of the polygon that is being drawn. */
  #corners = [];
  #pressed = null;
  #isDragging = false;
  #pointer = null;

  constructor(run) {
    [this.#run, this.#areas] = [run, structuredClone(run.areas)];
    byId("shapes").setAttribute("viewBox", `-0.5 -0.5 ${run.width} ${run.height}`);
    byId("camera-help").hidden = !run.cameraMoves;
    this.#stage.onpointerdown = (event) => this.#press(event);
    this.#stage.onpointermove = (event) => this.#move(event);
    this.#stage.onpointerup = (event) => this.#release(event);
    this.#stage.onpointercancel = this.#stage.onpointerleave = () => this.#dropPointer();
    document.addEventListener("keydown", (event) => this.#onKey(event));
    byId("copy").onclick = () => this.#copy();
    byId("clear").onclick = () => {
      [this.#areas, this.#corners] = [[], []];
      this.#update();
    };
    this.#update();
  }

  /** A new area is of the same kind as the last one. */
  get #flag() {
    return this.#areas.at(-1)?.flag ?? "roi";
  }

  #pixelOf({ clientX, clientY }) {
    const { left, top, width, height } = this.#stage.getBoundingClientRect();
    const along = (share, size) => clamp(Math.floor(share * size), 0, size - 1);
    return [
      along((clientX - left) / width, this.#run.width),
      along((clientY - top) / height, this.#run.height),
    ];
  }

  #isNear([x, y], [otherX, otherY]) {
    const { clientWidth, clientHeight } = this.#stage;
    const across = ((x - otherX) * clientWidth) / this.#run.width;
    return Math.hypot(across, ((y - otherY) * clientHeight) / this.#run.height) <= Areas.#REACH;
  }

  #press(event) {
    if (event.button || !event.isPrimary) return;
    this.#stage.setPointerCapture(event.pointerId);
    this.#pressed = event;
  }

  #move(event) {
    this.#pointer = this.#pixelOf(event);
    if (this.#pressed && !this.#corners.length) {
      const { clientX, clientY } = this.#pressed;
      this.#isDragging ||=
        Math.hypot(event.clientX - clientX, event.clientY - clientY) > Areas.#DRAG;
    }
    if (this.#isDragging || this.#corners.length) this.#drawShapes();
  }

  #release(event) {
    if (!this.#pressed) return;
    const [corners, pixel] = [this.#corners, this.#pixelOf(event)];
    if (this.#isDragging) {
      this.#areas.push(this.#rectangle(this.#pixelOf(this.#pressed), pixel));
    } else if (
      corners.length &&
      [corners[0], corners.at(-1)].some((end) => this.#isNear(end, pixel))
    ) {
      this.#closePolygon();
    } else {
      corners.push(pixel);
    }
    this.#dropPointer();
    this.#update();
  }

  #dropPointer() {
    [this.#pressed, this.#pointer, this.#isDragging] = [null, null, false];
    this.#drawShapes();
  }

  #onKey(event) {
    if (!(this.#corners.length || this.#isDragging) || event.target !== this.#stage) return;
    if (event.key === "Enter") this.#closePolygon();
    else if (event.key === "Backspace") this.#corners.pop();
    else if (event.key === "Escape") this.#corners = [];
    else return;
    this.#dropPointer();
    this.#update();
  }

  #rectangle([x, y], [otherX, otherY]) {
    const [left, top] = [Math.min(x, otherX), Math.min(y, otherY)];
    const [right, bottom] = [Math.max(x, otherX), Math.max(y, otherY)];
    const corners = [
      [left, top],
      [right, top],
      [right, bottom],
      [left, bottom],
    ];
    return {
      flag: this.#flag,
      text: [left, top, right - left + 1, bottom - top + 1].join(),
      corners,
    };
  }

  /** The polygon that is being drawn, once it has enough corners to be one. */
  get #polygon() {
    const corners = this.#corners;
    return corners.length < 3 ? [] : [{ flag: this.#flag, text: corners.join(), corners }];
  }

  /** With too few corners it is dropped, which is how a stray tap is undone without keys. */
  #closePolygon() {
    this.#areas.push(...this.#polygon);
    this.#corners = [];
  }

  #update() {
    byId("areas").replaceChildren(...this.#areas.map((area) => this.#rowOf(area)));
    this.#showText();
    this.#drawShapes();
    byId("polygon-help").hidden = !this.#corners.length;
    byId("area-help").hidden = !byId("polygon-help").hidden;
  }

  #showText() {
    const flags = [...this.#areas, ...this.#polygon].map(({ flag, text }) => `--${flag} ${text}`);
    // Each in an element of its own, so that lines break between them and not at a hyphen.
    byId("area-text").replaceChildren(
      ...flags.flatMap((text) => [" ", element("span", {}, text)]).slice(1),
    );
    byId("area-result").hidden = !flags.length;
    byId("copied").textContent = "";
  }

  #rowOf(area) {
    const options = [new Option("Look only here", "roi"), new Option("Ignore", "ignore")];
    const choice = element("select", { ariaLabel: "What the area is for" }, ...options);
    const remove = element("button", { ariaLabel: "Remove the area", title: "Remove" }, "×");
    const kind = !area.corners
      ? "Image"
      : area.text.split(",").length === 4
        ? "Rectangle"
        : "Polygon";
    const parts = [element("i", { className: "key" }), element("span", {}, kind), choice, remove];
    const row = element("li", { className: area.flag }, ...parts);
    choice.value = area.flag;
    choice.onchange = () => {
      row.className = area.flag = choice.value;
      this.#showText();
      this.#drawShapes();
    };
    remove.onclick = () => {
      this.#areas.splice(this.#areas.indexOf(area), 1);
      this.#update();
    };
    row.onpointerenter = () => this.#drawShapes(area);
    row.onpointerleave = () => this.#drawShapes();
    return row;
  }

  #drawShapes(pointed = null) {
    const shape = (tag, corners, classes) => {
      const made = document.createElementNS(byId("shapes").namespaceURI, tag);
      made.setAttribute("points", corners.join(" "));
      made.setAttribute("class", classes);
      return made;
    };
    const areas = this.#areas.filter((area) => area.corners);
    if (this.#isDragging) areas.push(this.#rectangle(this.#pixelOf(this.#pressed), this.#pointer));
    byId("shapes").replaceChildren(
      ...areas.map((area) =>
        shape("polygon", area.corners, area.flag + (area === pointed ? " pointed" : "")),
      ),
      shape(
        "polyline",
        this.#pointer ? [...this.#corners, this.#pointer] : this.#corners,
        this.#flag,
      ),
      ...this.#corners.map((corner) => shape("polyline", [corner, corner], `${this.#flag} corner`)),
    );
  }

  async #copy() {
    try {
      await navigator.clipboard.writeText(byId("area-text").textContent);
      byId("copied").textContent = "Copied";
    } catch {
      getSelection().selectAllChildren(byId("area-text"));
      byId("copied").textContent = "Press Ctrl+C to copy it";
    }
  }
}
