// What is drawn over the picture: the mask, and the objects' trails, boxes and ids.
// Places are in input pixels, whose centres lie on whole numbers.
"use strict";

class Overlay {
  static #OUTLINE = "rgb(255 0 160)";
  static #OUTLINE_WIDTH = 1.5;
  static #SHADOW = "rgb(0 0 0 / 55%)";
  static #TRAIL_SECONDS = 3;
  static #LABEL_HEIGHT = 16;
  static #DIMMED = 0.22;

  /** The object that stands out from the others: its id, and its whole path in the scene. */
  chosen = null;
  /** What a warning speaks of: a frame's position, and a box in it. */
  doubt = null;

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
      if (this.chosen && view === "outline") context.globalAlpha = Overlay.#DIMMED;
      this.#paintRoundMask(context, frame, toScreen, view === "outline");
    }
    const { chosen, doubt } = this;
    context.globalAlpha = chosen ? Overlay.#DIMMED : 1;
    if (layers.has("trails")) this.#drawTrails(context, position, frame, toScreen);
    for (const found of frame.objects) this.#drawObject(context, found, toScreen, layers);
    context.globalAlpha = 1;
    if (chosen) {
      const [path, toNow] = [new Path2D(), toScreen.multiply(sceneMatrixOf(frame).inverse())];
      for (const point of chosen.path) path.lineTo(...transformed(toNow, point));
      this.#stroke(context, path, this.#colourOf(chosen.id), 1);
      const found = frame.objects.find(({ id }) => id === chosen.id);
      if (found) this.#drawObject(context, found, toScreen, new Set(["boxes", "ids"]));
    }
    if (doubt?.position === position) {
      context.setLineDash([8, 5]);
      this.#stroke(context, Overlay.#outlineOf(Overlay.#onScreen(doubt.box, toScreen)), "#fc3", 3);
    }
  }

  #drawObject(context, { id, box }, toScreen, layers) {
    const shown = Overlay.#onScreen(box, toScreen);
    if (layers.has("boxes")) this.#stroke(context, Overlay.#outlineOf(shown), this.#colourOf(id));
    if (layers.has("ids")) this.#drawId(context, id, shown);
  }

  /** Just outside the object, so that a small one stays visible. */
  static #onScreen([left, top, width, height], toScreen) {
    const [x, y] = transformed(toScreen, [left - 0.5, top - 0.5]);
    return [x - 3, y - 3, width * toScreen.a + 6, height * toScreen.d + 6];
  }

  static #outlineOf(box) {
    const path = new Path2D();
    path.rect(...box);
    return path;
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
    Object.assign(context, { globalCompositeOperation: "destination-out", globalAlpha: 1 });
    context.fill(interior, "evenodd");
    context.fill(borderGrownBy(0));
    context.restore();
  }

  #drawTrails(context, position, frame, toScreen) {
    const trails = new Map(frame.objects.map(({ id }) => [id, new Path2D()]));
    const first = position - Math.max(Overlay.#TRAIL_SECONDS * this.#run.videoRate, 15);
    const fromScene = sceneMatrixOf(frame).inverse();
    for (let at = position; at >= first && trails.size; at--) {
      const earlier = this.#frames.at(at);
      if (!earlier) break;
      // A trail lies on the ground, so it moves with the scene when the camera does.
      const toNow = toScreen.multiply(fromScene).multiply(sceneMatrixOf(earlier));
      for (const { id, x, y } of earlier.objects) trails.get(id)?.lineTo(...transformed(toNow, [x, y]));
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
  #stroke(context, path, colour, width = 2) {
    for (const [strokeStyle, lineWidth] of [
      [Overlay.#SHADOW, width + 1.5],
      [colour, width],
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
}
