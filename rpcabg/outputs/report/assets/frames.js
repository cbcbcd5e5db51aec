// Each frame's number, time, objects and outlines, from the files that frame_data.py writes.
// A "position" counts the run's frames from 0. Only the files near the playhead are in memory.
"use strict";

class Frames {
  static #MOST_FILES = 8;
  static #received = new Map();

  /** Each file calls this as it loads. */
  static receive(index, packed) {
    Frames.#received.set(index, packed);
  }

  #run;
  #requests = new Map();
  #loaded = new Map();

  constructor(run) {
    this.#run = run;
  }

  /** Undefined until its file has been loaded. */
  at(position) {
    const index = this.#fileOf(position);
    return this.#loaded.get(index)?.[position - this.#run.frameFiles[index].first];
  }

  /** With the file before it, for the trails. The one after it is begun, for playing on. */
  async load(position) {
    const index = this.#fileOf(position);
    await Promise.all([this.#file(index), this.#file(Math.max(index - 1, 0))]);
    if (index + 1 < this.#run.frameFiles.length) this.#file(index + 1).catch(showProblem);
  }

  async positionOfTime(time) {
    const index = Math.max(
      lastAtMost(this.#run.frameFiles, time, (file) => file.start),
      0,
    );
    const within = lastAtMost(await this.#file(index), time, (frame) => frame.time);
    return this.#run.frameFiles[index].first + Math.max(within, 0);
  }

  /** Of the frame with the nearest number: --step and numbered files may leave gaps. */
  async positionOfNumber(number) {
    const distanceTo = ({ numbers: [least, most] }) => Math.max(least - number, number - most, 0);
    const files = this.#run.frameFiles;
    const nearest = files.reduce((least, file) => Math.min(least, distanceTo(file)), Infinity);
    let best = { distance: Infinity };
    for (const [index, file] of files.entries()) {
      if (distanceTo(file) > nearest) continue;
      for (const [within, frame] of (await this.#file(index)).entries()) {
        const distance = Math.abs(frame.number - number);
        if (distance < best.distance) best = { distance, position: file.first + within };
      }
    }
    return best.position;
  }

  /** These frames, a file at a time. The files that are read for it are not kept. */
  async *between(first, last) {
    for (let index = this.#fileOf(first); index <= this.#fileOf(last); index++) {
      const frames = await (this.#requests.get(index) ?? this.#read(index));
      const offset = this.#run.frameFiles[index].first;
      yield frames.slice(Math.max(first - offset, 0), last + 1 - offset);
    }
  }

  #fileOf(position) {
    return lastAtMost(this.#run.frameFiles, position, (file) => file.first);
  }

  #file(index) {
    const request = this.#requests.get(index) ?? this.#read(index);
    // A Map keeps the order of insertion, so its first key is the one unused for longest.
    this.#requests.delete(index);
    this.#requests.set(index, request);
    if (this.#requests.size > Frames.#MOST_FILES) {
      const [oldest] = this.#requests.keys();
      this.#requests.delete(oldest);
      this.#loaded.delete(oldest);
    }
    return request;
  }

  async #read(index) {
    const src = `${this.#run.folder}/${this.#run.frameFiles[index].name}`;
    const script = element("script", { src });
    const packed = await new Promise((resolve) => {
      script.onload = script.onerror = () => {
        resolve(Frames.#received.get(index));
        Frames.#received.delete(index);
        script.remove();
      };
      document.head.append(script);
    });
    if (!packed) throw new Error(`${src} is missing or damaged.`);
    const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
    const json = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    const frames = (await new Response(json).json()).map(Frames.#unpacked);
    if (this.#requests.has(index)) this.#loaded.set(index, frames);
    return frames;
  }

  static #unpacked([[number, time, source, rows, toScene], [cornerCounts, cornerSteps]]) {
    const objects = rows.map(([id, x, y, isMerged, ...box]) => ({ id, x, y, isMerged, box }));
    return { number, time, source, objects, toScene, cornerCounts, cornerSteps };
  }
}
