// Plays and seeks. A video's frame is copied to a canvas at the moment when its overlay is drawn,
// so that the two change together.
"use strict";

/** Sends "change" whenever another frame is shown, or the view or the playing state changes. */
class Player extends EventTarget {
  /** Where the player is, or is on its way to. */
  position = 0;
  /** The position and the data of the frame on the screen. */
  shown = null;
  view = "outline";
  isPlaying = false;

  #run;
  #frames;
  #overlay;
  #videos;
  #picture = byId("picture");
  #layers = new Set();
  #isSeeking = false;
  /** The position at which playing stops. */
  #until = Infinity;

  constructor(run, frames) {
    super();
    [this.#run, this.#frames] = [run, frames];
    this.#overlay = new Overlay(byId("overlay"), run, frames);
    this.#videos = {
      input: this.#open(run.videos.input),
      background: this.#open(run.videos.background),
    };
    [this.#picture.width, this.#picture.height] = run.videoSize;
    new ResizeObserver(() => this.#drawOverlay()).observe(this.#picture);
  }

  /** A request made while another is under way replaces it, so a held key builds no queue. */
  async seek(position) {
    this.position = clamp(position, 0, this.#run.frameCount - 1);
    if (this.position >= this.#until) this.#until = Infinity;
    if (this.#isSeeking) return;
    this.#setSeeking(true);
    try {
      let wanted, video;
      do {
        [wanted, video] = [this.position, this.#video];
        for (const each of Object.values(this.#videos)) each.pause();
        await Promise.all([this.#frames.load(wanted), this.#seekVideo(video, wanted)]);
        if (video === this.#video) this.#show(wanted);
      } while (wanted !== this.position || video !== this.#video);
      // It is rejected if a pause or a seek comes first, which is no fault.
      if (this.isPlaying) video.play().catch(() => {});
    } catch (error) {
      this.isPlaying = false;
      showProblem(error);
    } finally {
      this.#setSeeking(false);
    }
  }

  step(frames) {
    this.pause(this.position + frames);
  }

  play(from = this.position < this.#run.frameCount - 1 ? this.position : 0, until = Infinity) {
    this.isPlaying = true;
    this.seek(from);
    this.#until = until;
  }

  pause(at = this.position) {
    this.isPlaying = false;
    this.seek(at);
  }

  setView(view) {
    const before = this.#video;
    this.view = view;
    if (this.#video !== before) this.seek(this.position);
    else if (!this.#isSeeking) this.#drawOverlay();
  }

  setLayer(layer, isOn) {
    if (isOn) this.#layers.add(layer);
    else this.#layers.delete(layer);
    this.#drawOverlay();
  }

  /** Sets the overlay's `chosen` or `doubt`. */
  highlight(what) {
    Object.assign(this.#overlay, what);
    this.#drawOverlay();
  }

  setSpeed(speed) {
    for (const video of Object.values(this.#videos)) video.playbackRate = speed;
  }

  get #video() {
    return this.#videos[this.view === "background" ? "background" : "input"];
  }

  #setSeeking(isSeeking) {
    this.#isSeeking = isSeeking;
    byId("stage").setAttribute("aria-busy", isSeeking);
  }

  #open(name) {
    const src = `${this.#run.folder}/${name}`;
    const video = element("video", { muted: true, playsInline: true, preload: "auto" });
    video.dataset.file = src;
    Player.#seekable(src).then((address) => (video.src = address));
    // Behind the picture: a browser need not present the frames of a video that is not displayed.
    byId("stage").prepend(video);
    video.onended = () =>
      this.isPlaying && !this.#isSeeking && this.pause(Math.min(this.#until, this.#run.frameCount - 1));
    video.onerror = () => showProblem(Player.#failureOf(video));
    const onFrame = (_, { mediaTime }) => {
      video.requestVideoFrameCallback(onFrame);
      if (video === this.#video && !this.#isSeeking) this.#follow(mediaTime);
    };
    video.requestVideoFrameCallback(onFrame);
    return video;
  }

  #follow(mediaTime) {
    const position = clamp(
      Math.round(mediaTime * this.#run.videoRate),
      0,
      this.#run.frameCount - 1,
    );
    if (this.isPlaying && position >= this.#until) return this.pause(this.#until);
    if (this.isPlaying) {
      this.position = position;
      this.#frames.load(position).catch((error) => {
        showProblem(error);
        this.pause();
      });
    }
    // When paused too: a browser may report a seek as done before it has presented the frame.
    if (position === this.position) this.#show(position);
  }

  async #seekVideo(video, position) {
    if (video.readyState === HTMLMediaElement.HAVE_NOTHING) await Player.#once(video, "loadeddata");
    // The middle of the frame's time, which no rounding moves into another frame.
    const time = (position + 0.5) / this.#run.videoRate;
    video.currentTime = time;
    await Player.#once(video, "seeked");
    if (Math.abs(video.currentTime - time) * this.#run.videoRate > 1)
      throw new Error("The video cannot seek here. Open the page from the disk instead.");
  }

  #show(position) {
    const frame = this.#frames.at(position);
    if (!frame) return;
    this.shown = { position, frame };
    this.#picture.getContext("2d").drawImage(this.#video, 0, 0, ...this.#run.videoSize);
    this.#drawOverlay();
  }

  #drawOverlay() {
    if (!this.shown) return;
    this.#overlay.draw(this.shown.position, this.shown.frame, this.view, this.#layers);
    this.dispatchEvent(new Event("change"));
  }

  /** A server without range requests lets no video seek, so the whole file is fetched first. */
  static async #seekable(src) {
    if (!location.protocol.startsWith("http")) return src;
    try {
      const answer = await fetch(src, { headers: { Range: "bytes=0-0" } });
      return answer.status === 200 ? URL.createObjectURL(await answer.blob()) : src;
    } catch {
      return src;
    }
  }

  static #once(video, type) {
    const done = new AbortController();
    return new Promise((resolve, reject) => {
      const fail = () => reject(Player.#failureOf(video));
      if (video.error) fail();
      video.addEventListener(type, resolve, { signal: done.signal });
      video.addEventListener("error", fail, { signal: done.signal });
    }).finally(() => done.abort());
  }

  static #failureOf(video) {
    return new Error(`${video.dataset.file} is missing, or this browser cannot play H.264.`);
  }
}
