// The events and the share of foreground over a time axis, which seeks and zooms.
"use strict";

class Timeline {
  // Heights and distances, in CSS pixels.
  static #EVENT_LANE = 16;
  static #AXIS = 22;
  static #TICK_SPACING = 84;
  static #EVENT_REACH = 4;
  static #TICK_SECONDS = [
    ...[0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30],
    ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * 60),
    ...[1, 2, 3, 6, 12, 24].map((hours) => hours * 3600),
  ];
  static #FEWEST_FRAMES = 20;

  #run;
  #frames;
  #player;
  #peak;
  #box = byId("timeline");
  /** The time at the left edge, and the seconds from there to the right one. */
  #start;
  #span;
  #followedTime;
  #lastRequest = 0;
  #chosen = null;

  constructor(run, frames, player) {
    [this.#run, this.#frames, this.#player] = [run, frames, player];
    [this.#start, this.#span] = [run.start, this.#whole];
    this.#peak = run.timeline.peaks.reduce((most, peak) => Math.max(most, peak), 0);
    byId("peak").textContent = this.#peak
      ? `Foreground, up to ${percent(this.#peak)} of the frame`
      : "No foreground was found";
    this.#box.setAttribute("aria-valuemax", run.frameCount - 1);
    this.#connectPointer();
    byId("zoom-in").onclick = () => this.#zoom(1 / 2, this.#playheadTime);
    byId("zoom-out").onclick = () => this.#zoom(2, this.#playheadTime);
    byId("scroll").oninput = ({ target }) =>
      this.#showFrom(run.start + target.value * (this.#whole - this.#span));
    player.addEventListener("change", () => this.#followPlayer());
    new ResizeObserver(() => this.#showFrom(this.#start)).observe(this.#box);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw());
  }

  /** Marks an object's `life` and its `touches`, which are spans of time; or nothing. */
  showObject(chosen) {
    this.#chosen = chosen;
    this.#draw();
  }

  get #whole() {
    return this.#run.end - this.#run.start;
  }

  get #shortest() {
    return Math.min(Timeline.#FEWEST_FRAMES / this.#run.rate, this.#whole);
  }

  get #playheadTime() {
    return this.#player.shown?.frame.time ?? this.#run.start;
  }

  #xOf(time) {
    return ((time - this.#start) / this.#span) * this.#box.clientWidth;
  }

  #timeOf(x) {
    return this.#start + (x / this.#box.clientWidth) * this.#span;
  }

  #connectPointer() {
    const box = this.#box;
    const placeOf = ({ clientX, clientY }) => {
      const { left, top } = box.getBoundingClientRect();
      const x = clamp(clientX - left, 0, box.clientWidth);
      return { x, isOnLane: clientY - top <= Timeline.#EVENT_LANE };
    };
    box.onpointerdown = (pointer) => {
      if (pointer.button) return;
      const { x, isOnLane } = placeOf(pointer);
      const event = isOnLane && this.#eventNear(x);
      if (event) return this.#player.seek(event.first);
      box.setPointerCapture(pointer.pointerId);
      this.#seekTo(x);
    };
    box.onpointermove = (pointer) => {
      const { x } = placeOf(pointer);
      if (box.hasPointerCapture(pointer.pointerId)) this.#seekTo(x);
      this.#showTip(x);
    };
    box.onpointerup = focusPlayer;
    box.onpointerleave = () => (byId("tip").hidden = true);
    // A pinch on a touchpad arrives as the wheel with Ctrl. The wheel alone scrolls the page.
    const onWheel = (wheel) => {
      if (wheel.ctrlKey || wheel.metaKey) {
        this.#zoom(2 ** clamp(wheel.deltaY / 50, -1, 1), this.#timeOf(placeOf(wheel).x));
      } else if (Math.abs(wheel.deltaX) > Math.abs(wheel.deltaY)) {
        this.#showFrom(this.#timeOf(wheel.deltaX));
      } else {
        return;
      }
      wheel.preventDefault();
    };
    box.addEventListener("wheel", onWheel, { passive: false });
  }

  async #seekTo(x) {
    const request = ++this.#lastRequest;
    try {
      const position = await this.#frames.positionOfTime(this.#timeOf(x));
      if (request === this.#lastRequest) this.#player.seek(position);
    } catch (error) {
      showProblem(error);
    }
  }

  #eventNear(x) {
    const { events, rate } = this.#run;
    const before = lastAtMost(events, this.#timeOf(x), (event) => event.start);
    const distanceTo = ({ start, end }) =>
      Math.max(this.#xOf(start) - x, x - this.#xOf(end + 1 / rate));
    return [events[before], events[before + 1]]
      .filter((event) => event && distanceTo(event) <= Timeline.#EVENT_REACH)
      .sort((one, other) => distanceTo(one) - distanceTo(other))[0];
  }

  #showTip(x) {
    const [tip, event, width] = [byId("tip"), this.#eventNear(x), this.#box.clientWidth];
    const time = clock(
      this.#timeOf(x),
      decimalsFor(Math.max(this.#span / width, 1 / this.#run.rate)),
    );
    Object.assign(tip, {
      hidden: false,
      textContent: event ? `${time} · Event ${event.event}` : time,
    });
    tip.style.left = `${clamp(x - tip.offsetWidth / 2, 0, width - tip.offsetWidth)}px`;
  }

  /** `time` stays where it is on the screen. */
  #zoom(factor, time) {
    const share = clamp((time - this.#start) / this.#span, 0, 1);
    this.#span = clamp(this.#span * factor, this.#shortest, this.#whole);
    this.#showFrom(time - share * this.#span);
  }

  #showFrom(start) {
    const unseen = this.#whole - this.#span;
    byId("tip").hidden = true;
    this.#start = clamp(start, this.#run.start, this.#run.start + unseen);
    byId("scroll").hidden = byId("zoom-out").disabled = unseen <= 0;
    byId("scroll").value = unseen > 0 ? (this.#start - this.#run.start) / unseen : 0;
    byId("zoom-in").disabled = this.#span <= this.#shortest;
    this.#draw();
    this.#placePlayhead();
  }

  #followPlayer() {
    const time = this.#playheadTime;
    if (time === this.#followedTime) return;
    this.#followedTime = time;
    // A click on the left edge finds the frame that began just before it.
    const isInSight = time >= this.#start - 1 / this.#run.rate && time <= this.#start + this.#span;
    if (isInSight) this.#placePlayhead();
    else this.#showFrom(time - this.#span / 4);
    this.#box.setAttribute("aria-valuenow", this.#player.shown.position);
    this.#box.setAttribute("aria-valuetext", clock(time, decimalsFor(1 / this.#run.rate)));
  }

  #placePlayhead() {
    const x = this.#xOf(this.#playheadTime);
    byId("playhead").hidden = x < 0 || x > this.#box.clientWidth;
    byId("playhead").style.left = `${x}px`;
  }

  #draw() {
    const context = clearedContext(this.#box.firstElementChild);
    const style = getComputedStyle(this.#box);
    const paint = (name) => (context.fillStyle = style.getPropertyValue(name));
    const [width, floor] = [this.#box.clientWidth, this.#box.clientHeight - Timeline.#AXIS];
    paint("--panel");
    context.fillRect(0, 0, width, floor);
    paint("--activity");
    this.#drawActivity(context, floor);
    paint("--event");
    this.#drawSpans(context, this.#run.events, 3, Timeline.#EVENT_LANE - 6);
    if (this.#chosen) {
      paint("--text");
      this.#drawSpans(context, [this.#chosen.life], floor - 9, 3);
      paint("--touch");
      this.#drawSpans(context, this.#chosen.touches, floor - 15, 15);
    }
    paint("--quiet");
    this.#drawAxis(context, floor);
  }

  #drawSpans(context, spans, top, height) {
    const width = this.#box.clientWidth;
    for (const { start, end } of spans) {
      const [left, right] = [this.#xOf(start), this.#xOf(end + 1 / this.#run.rate)];
      if (right < 0 || left > width) continue;
      const from = clamp(left, 0, width - 2);
      context.fillRect(from, top, Math.max(Math.min(right, width) - from, 2), height);
    }
  }

  /** Each column has the peak of its time, so a short visit shows at any zoom. */
  #drawActivity(context, floor) {
    const { starts, peaks } = this.#run.timeline;
    const pixel = 1 / devicePixelRatio;
    context.beginPath();
    for (let x = 0; x < this.#box.clientWidth; x += pixel) {
      const [first, last] = [x, x + pixel].map((edge) => lastAtMost(starts, this.#timeOf(edge)));
      const peak = Math.max(0, ...peaks.slice(Math.max(first, 0), last + 1));
      const height = peak && Math.max((peak / this.#peak) * (floor - Timeline.#EVENT_LANE - 2), 1);
      context.rect(x, floor - height, pixel, height);
    }
    context.fill();
  }

  #drawAxis(context, floor) {
    const width = this.#box.clientWidth;
    const least = (Timeline.#TICK_SPACING / width) * this.#span;
    const step = Timeline.#TICK_SECONDS.find((s) => s >= least) ?? Math.ceil(least / 86400) * 86400;
    context.font = "12px system-ui, sans-serif";
    context.fillRect(0, floor, width, 1);
    let taken = -Infinity;
    for (let tick = Math.ceil(this.#start / step); this.#xOf(tick * step) < width; tick++) {
      const [x, label] = [
        Math.round(this.#xOf(tick * step)),
        clock(tick * step, decimalsFor(step)),
      ];
      const size = context.measureText(label).width;
      const left = clamp(x - size / 2, 0, width - size);
      context.fillRect(x, floor, 1, 5);
      if (left < taken) continue;
      context.fillText(label, left, floor + 17);
      taken = left + size + 6;
    }
  }
}
