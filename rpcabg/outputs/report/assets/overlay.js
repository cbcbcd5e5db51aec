// What is drawn over the picture: the mask, and the objects' trails, boxes and ids.
// Places are in input pixels, whose centres lie on whole numbers.
"use strict";

class Overlay {
  static #OUTLINE = "rgb(255 0 160)";
  static #OUTLINE_WIDTH = 1.5;
  static #SHADOW = "rgb(0 0 0 / 55%)";
  static #TRAIL_SECONDS = 3;
  static #LABEL_HEIGHT = 16;

  #canvas;
  #run;
  #frames;

  constructor(canvas, run, frames) {
    [this.#canvas, this.#run, this.#frames] = [canvas, run, frames];
  }

  draw(position, frame, view, layers) {
    const context = clearedContext(this.#canvas);
    const toScreen = new DOMMatrix()
      .scale(
        this.#canvas.clientWidth / this.#run.width,
        this.#canvas.clientHeight / this.#run.height,
      )
      .translate(0.5, 0.5);
    if (view === "foreground" || view === "outline") {
      this.#paintRoundMask(context, frame, toScreen, view === "outline");
    }
    if (layers.has("trails")) this.#drawTrails(context, position, frame, toScreen);
    for (const {
      id,
      box: [left, top, width, height],
    } of frame.objects) {
      const corner = toScreen.transformPoint({ x: left - 0.5, y: top - 0.5 });
      // Just outside the object, so that a small one stays visible.
      const box = [corner.x - 3, corner.y - 3, width * toScreen.a + 6, height * toScreen.d + 6];
      if (layers.has("boxes")) {
        const path = new Path2D();
        path.rect(...box);
        this.#stroke(context, path, this.#colourOf(id));
      }
      if (layers.has("ids")) this.#drawId(context, id, box);
    }
  }

  /** Paints all that is not the mask, or only a thin band round it. */
  #paintRoundMask(context, frame, toScreen, isBand) {
    const { interior, border } = Overlay.#maskOf(frame);
    const borderGrownBy = (pixels) => {
      const [path, across, down] = [new Path2D(), pixels / toScreen.a, pixels / toScreen.d];
      for (const [x, y, width, height] of border) {
        path.rect(x - across, y - down, width + 2 * across, height + 2 * down);
      }
      return path;
    };
    context.save();
    context.fillStyle = isBand ? Overlay.#OUTLINE : "#000";
    if (!isBand) context.fillRect(0, 0, this.#canvas.clientWidth, this.#canvas.clientHeight);
    context.setTransform(context.getTransform().multiply(toScreen));
    if (isBand) context.fill(borderGrownBy(Overlay.#OUTLINE_WIDTH));
    context.globalCompositeOperation = "destination-out";
    context.fill(interior, "evenodd");
    context.fill(borderGrownBy(0));
    context.restore();
  }

  #drawTrails(context, position, frame, toScreen) {
    const trails = new Map(frame.objects.map(({ id }) => [id, new Path2D()]));
    const first = position - Math.max(Overlay.#TRAIL_SECONDS * this.#run.videoRate, 15);
    const fromScene = Overlay.#matrixOf(frame).inverse();
    for (let at = position; at >= first && trails.size; at--) {
      const earlier = this.#frames.at(at);
      if (!earlier || Boolean(earlier.toScene) !== Boolean(frame.toScene)) break;
      // A trail lies on the ground, so it moves with the scene when the camera does.
      const toNow = toScreen.multiply(fromScene).multiply(Overlay.#matrixOf(earlier));
      for (const found of earlier.objects) {
        if (!trails.has(found.id)) continue;
        const { x, y, w } = toNow.transformPoint({ x: found.x, y: found.y });
        trails.get(found.id).lineTo(x / w, y / w);
      }
    }
    for (const [id, path] of trails) this.#stroke(context, path, this.#colourOf(id));
  }

  #drawId(context, id, [left, top]) {
    Object.assign(context, { font: "600 12px system-ui, sans-serif", textBaseline: "middle" });
    const [width, height] = [context.measureText(id).width + 8, Overlay.#LABEL_HEIGHT];
    const [x, y] = [
      clamp(left - 1, 0, this.#canvas.clientWidth - width),
      Math.max(top - height, 0),
    ];
    context.fillStyle = this.#colourOf(id);
    context.fillRect(x, y, width, height);
    context.fillStyle = "#000";
    context.fillText(id, x + 4, y + height / 2 + 1);
  }

  /** On a dark line, so that it shows on any picture. */
  #stroke(context, path, colour) {
    for (const [strokeStyle, lineWidth] of [
      [Overlay.#SHADOW, 3.5],
      [colour, 2],
    ]) {
      Object.assign(context, { strokeStyle, lineWidth, lineJoin: "round" });
      context.stroke(path);
    }
  }

  #colourOf(id) {
    return rgb(this.#run.idColours[id % this.#run.idColours.length]);
  }

  /** Contours run through the centres of the outermost pixels. With those pixels' own squares,
   * as rectangles in `border`, they cover the mask exactly. */
  static #maskOf({ cornerCounts, cornerSteps }) {
    const [interior, border] = [new Path2D(), []];
    const addSide = ([x, y], [toX, toY]) => {
      const [across, down] = [Math.abs(toX - x), Math.abs(toY - y)];
      if (!across || !down) {
        border.push([Math.min(x, toX) - 0.5, Math.min(y, toY) - 0.5, across + 1, down + 1]);
        return;
      }
      for (let step = 0; step < across; step++) {
        border.push([
          x + step * Math.sign(toX - x) - 0.5,
          y + step * Math.sign(toY - y) - 0.5,
          1,
          1,
        ]);
      }
    };
    let [x, y, next] = [0, 0, 0];
    for (const length of cornerCounts) {
      const corners = Array.from({ length }, () => [
        (x += cornerSteps[next++]),
        (y += cornerSteps[next++]),
      ]);
      interior.moveTo(...corners.at(-1));
      for (const [at, corner] of corners.entries()) {
        interior.lineTo(...corner);
        addSide(corners.at(at - 1), corner);
      }
    }
    return { interior, border };
  }

  /** The frame's homography onto the scene, as the 4×4 matrix that a browser can multiply. */
  static #matrixOf({ toScene }) {
    if (!toScene) return new DOMMatrix();
    const [a, b, c, d, e, f, g, h, i] = toScene;
    return new DOMMatrix([a, d, 0, g, b, e, 0, h, 0, 0, 1, 0, c, f, 0, i]);
  }
}
