// What the pointer does on the picture: a drag draws, and a click chooses an object or a corner.
"use strict";

class Drawing {
  // In CSS pixels: a press that moves farther is a drag, and a click this near a corner is on it.
  static #DRAG = 6;
  static #REACH = 9;

  #run;
  #areas;
  #chooser;
  #stage = byId("stage");
  #tools = [...document.querySelectorAll("[data-tool]")];
  #tool;
  /** Those of the polygon that is being drawn. */
  #corners = [];
  #pressed = null;
  #isDragging = false;

  constructor(run, areas, chooser) {
    [this.#run, this.#areas, this.#chooser] = [run, areas, chooser];
    this.#stage.onpointerdown = (event) => this.#press(event);
    this.#stage.onpointermove = (event) => this.#move(event);
    this.#stage.onpointerup = (event) => this.#release(event);
    this.#stage.onpointercancel = this.#stage.onpointerleave = () => this.#dropPointer();
    document.addEventListener("keydown", (event) => this.#onKey(event));
    for (const button of this.#tools) button.onclick = () => this.#setTool(button.dataset.tool);
    this.#setTool("rectangle");
  }

  #setTool(tool) {
    this.#closePolygon();
    this.#tool = tool;
    for (const button of this.#tools) button.setAttribute("aria-pressed", button.dataset.tool === tool);
    for (const help of document.querySelectorAll("[data-help]")) help.hidden = help.dataset.help !== tool;
    this.#dropPointer();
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
    return Math.hypot(across, ((y - otherY) * clientHeight) / this.#run.height) <= Drawing.#REACH;
  }

  #press(event) {
    if (event.button || !event.isPrimary) return;
    this.#stage.setPointerCapture(event.pointerId);
    this.#pressed = event;
  }

  #move(event) {
    const pixel = this.#pixelOf(event);
    if (this.#corners.length) return this.#areas.sketch("polygon", [...this.#corners, pixel]);
    if (!this.#pressed || this.#tool === "polygon") return;
    const { clientX, clientY } = this.#pressed;
    this.#isDragging ||= Math.hypot(event.clientX - clientX, event.clientY - clientY) > Drawing.#DRAG;
    if (this.#isDragging) this.#areas.sketch(this.#tool, [this.#pixelOf(this.#pressed), pixel]);
  }

  #release(event) {
    if (!this.#pressed) return;
    const [corners, from, pixel] = [this.#corners, this.#pixelOf(this.#pressed), this.#pixelOf(event)];
    if (this.#tool === "polygon") {
      const ends = corners.length ? [corners[0], corners.at(-1)] : [];
      if (ends.some((end) => this.#isNear(end, pixel))) this.#closePolygon();
      else corners.push(pixel);
    } else if (!this.#isDragging) {
      this.#chooser.chooseAt(pixel);
    } else if (from.join() !== pixel.join()) {
      this.#areas.add(this.#tool, [from, pixel]);
    }
    this.#dropPointer();
  }

  #dropPointer() {
    [this.#pressed, this.#isDragging] = [null, false];
    this.#areas.sketch("polygon", this.#corners);
  }

  #onKey({ key, target }) {
    if (target.matches("select, input")) return;
    if (key === "Escape" && !this.#corners.length && !this.#isDragging) this.#chooser.choose(null);
    if (key === "Enter") this.#closePolygon();
    else if (key === "Backspace") this.#corners.pop();
    else if (key === "Escape") this.#corners = [];
    else return;
    this.#dropPointer();
  }

  /** With too few corners it is dropped, which is how a stray tap is undone without keys. */
  #closePolygon() {
    if (this.#corners.length > 2) this.#areas.add("polygon", this.#corners);
    this.#corners = [];
  }
}
