// Choosing one object, by a click on the picture or from a list, to follow it among the others.
"use strict";

class ObjectChooser {
  // In shares of the picture's width: how far beside its box a click still chooses an object.
  static #REACH = 0.012;

  #run;
  #frames;
  #player;
  #timeline;
  #list = byId("object");
  #chosen = null;

  constructor(run, frames, player, timeline) {
    [this.#run, this.#frames, this.#player, this.#timeline] = [run, frames, player, timeline];
    for (const [id, , , start, end] of run.objects) {
      this.#list.add(new Option(`Object ${id}: ${clock(start)} to ${clock(end)}`, id));
    }
    this.#list.hidden = !run.objects.length;
    this.#list.onchange = () => this.choose(Number(this.#list.value));
  }

  /** Of the objects whose boxes hold the point, the one whose centre is nearest; else none. */
  chooseAt([x, y]) {
    const reach = ObjectChooser.#REACH * this.#run.width;
    const holds = ({ box: [left, top, width, height] }) =>
      Math.max(left - x, x - left - width, top - y, y - top - height) <= reach;
    const distanceTo = (found) => Math.hypot(found.x - x, found.y - y);
    const near = this.#player.shown?.frame.objects.filter(holds) ?? [];
    this.choose(near.sort((one, other) => distanceTo(one) - distanceTo(other))[0]?.id);
  }

  /** The player goes to the object if it is not there. */
  async choose(id) {
    const listed = this.#run.objects.find((object) => object[0] === id);
    const [, first, last, start, end] = listed ?? [];
    const chosen = listed ? { id, life: { start, end }, path: [], touches: [] } : null;
    this.#list.value = listed ? id : "";
    this.#show((this.#chosen = chosen));
    if (!chosen) return;
    if (this.#player.position < first || this.#player.position > last) this.#player.pause(first);
    let touch = null;
    try {
      for await (const frames of this.#frames.between(first, last)) {
        if (this.#chosen !== chosen) return;
        for (const frame of frames) {
          const found = frame.objects.find((object) => object.id === id);
          if (found) chosen.path.push(transformed(sceneMatrixOf(frame), [found.x, found.y]));
          if (!found?.isMerged) touch = null;
          else if (touch) touch.end = frame.time;
          else chosen.touches.push((touch = { start: frame.time, end: frame.time }));
        }
      }
    } catch (error) {
      showProblem(error);
    }
    this.#show(this.#chosen);
  }

  #show(chosen) {
    byId("touches").hidden = !chosen;
    if (chosen) {
      const times = counted(chosen.touches.length, "time");
      byId("touches").lastChild.textContent = `Object ${chosen.id} touches or is hidden: ${times}`;
    }
    this.#player.highlight({ chosen });
    this.#timeline.showObject(chosen);
  }
}
