// Reads the run's facts from the page, and starts its parts.
"use strict";

function summaryOf(run) {
  const rate = (frames) => `${Number(frames.toPrecision(4))} frames/s`;
  const isRealTime = Math.abs(run.videoRate / run.rate - 1) < 0.01;
  return [
    `${counted(run.frameCount, "frame")} of ${run.width}×${run.height}`,
    `${duration(run.end - run.start)} at ${rate(run.rate)}${isRealTime ? "" : `, played at ${rate(run.videoRate)}`}`,
    run.cameraMoves ? "moving camera" : "still camera",
    `method ${run.method}`,
    `${counted(run.objectCount, "object")} in ${counted(run.eventCount, "event")}`,
  ].join(" · ");
}

/** A warning that has a frame leads to it, and to its box if it has one. */
function connectWarnings(frames, player) {
  for (const item of document.querySelectorAll("#warnings [data-frame]")) {
    const { frame, box } = item.dataset;
    const onclick = async () => {
      const position = await frames.positionOfNumber(Number(frame));
      player.highlight({ doubt: box ? { position, box: box.split(",").map(Number) } : null });
      player.pause(position);
      byId("player").scrollIntoView();
    };
    item.append(" ", element("button", { onclick }, `Show frame ${frame}`));
  }
}

function start(run) {
  byId("problem").hidden = true;
  document.querySelector("main").hidden = false;
  document.body.style.setProperty("--aspect", run.videoSize[0] / run.videoSize[1]);
  byId("summary").textContent = summaryOf(run);
  Object.assign(byId("batch"), { href: run.batchPage, hidden: !run.batchPage });
  byId("keys").open = innerWidth > 860;
  const frames = new Frames(run);
  const player = new Player(run, frames);
  connectControls(run, frames, player);
  connectMaps(run, player);
  const chooser = new ObjectChooser(run, frames, player, new Timeline(run, frames, player));
  new Drawing(run, new Areas(run, player), chooser);
  showTables(run, chooser);
  connectWarnings(frames, player);
  new EventGallery(run, player);
  player.seek(0);
}

try {
  start(JSON.parse(byId("run").textContent));
} catch (error) {
  showProblem(
    new Error(
      `The player cannot start. A file of the report is missing, or this browser is too old (${error.message}).`,
    ),
  );
}
