// The player's buttons, its keys, and the readout of the current frame.
"use strict";

function connectControls(run, frames, player) {
  const viewButtons = [...document.querySelectorAll("[data-view]")];
  const number = byId("frame");
  const eventBefore = () => run.events[lastAtMost(run.events, player.position - 1, (e) => e.first)];
  const eventAfter = () => run.events[lastAtMost(run.events, player.position, (e) => e.first) + 1];
  const goTo = (event) => event && player.seek(event.first);

  for (const button of viewButtons) button.onclick = () => player.setView(button.dataset.view);
  for (const box of document.querySelectorAll("[data-layer]")) {
    box.onchange = () => player.setLayer(box.dataset.layer, box.checked);
    box.onchange();
  }
  byId("play").onclick = () => (player.isPlaying ? player.pause() : player.play());
  byId("back").onclick = () => player.step(-1);
  byId("forward").onclick = () => player.step(1);
  byId("previous-event").onclick = () => goTo(eventBefore());
  byId("next-event").onclick = () => goTo(eventAfter());
  byId("speed").onchange = ({ target }) => player.setSpeed(Number(target.value));
  number.onfocus = () => number.select();
  number.onkeydown = ({ key }) => {
    if (key !== "Enter" && key !== "Escape") return;
    const typed =
      key === "Enter" && /^\d+$/.test(number.value.trim()) ? Number(number.value) : null;
    focusPlayer();
    if (typed !== null) frames.positionOfNumber(typed).then((at) => player.pause(at), showProblem);
  };
  number.onblur = showState;

  function showState() {
    if (!player.shown) return;
    const { frame } = player.shown;
    byId("time").textContent = clock(frame.time, decimalsFor(1 / run.rate));
    if (document.activeElement !== number) number.value = frame.number;
    Object.assign(byId("source"), { textContent: frame.source, title: frame.source });
    const [label, icon] = player.isPlaying ? ["Pause", "#pause-icon"] : ["Play", "#play-icon"];
    if (byId("play").getAttribute("aria-label") !== label) {
      byId("play").setAttribute("aria-label", label);
      byId("play").querySelector("use").setAttribute("href", icon);
    }
    byId("previous-event").disabled = !eventBefore();
    byId("next-event").disabled = !eventAfter();
    for (const button of viewButtons) {
      button.setAttribute("aria-pressed", button.dataset.view === player.view);
    }
  }
  player.addEventListener("change", showState);

  const press = (selector) => () => document.querySelector(selector).click();
  connectKeys({
    " ": press("#play"),
    arrowleft: ({ shiftKey }) => player.step(shiftKey ? -10 : -1),
    arrowright: ({ shiftKey }) => player.step(shiftKey ? 10 : 1),
    home: () => player.pause(0),
    end: () => player.pause(run.frameCount - 1),
    p: () => goTo(eventBefore()),
    n: () => goTo(eventAfter()),
    b: press("[data-layer=boxes]"),
    i: press("[data-layer=ids]"),
    t: press("[data-layer=trails]"),
    "+": press("#zoom-in"),
    "=": press("#zoom-in"),
    "-": press("#zoom-out"),
    ...Object.fromEntries(viewButtons.map((button, at) => [at + 1, () => button.click()])),
  });
}

function connectKeys(actions) {
  document.addEventListener("keydown", (event) => {
    const action = actions[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.target.matches("select, input:not([type=checkbox])")) return;
    if (event.key === " " && event.target.matches("button, input, summary")) return;
    event.preventDefault();
    action(event);
  });
  // A control that was used with the mouse gives the keys back, so Space plays and does not
  // press it again. One that was reached with Tab keeps them.
  let isPointing = false;
  document.addEventListener("pointerdown", () => (isPointing = true));
  document.addEventListener("keydown", () => (isPointing = false));
  document.addEventListener("click", ({ target }) => {
    if (isPointing && target.closest("button, summary")) focusPlayer();
  });
  document.addEventListener("change", ({ target }) => {
    if (isPointing && target.matches("select, [type=checkbox], [type=range]")) focusPlayer();
  });
}

function focusPlayer() {
  byId("stage").focus({ preventScroll: true });
}
