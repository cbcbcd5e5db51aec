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

function start(run) {
  byId("problem").hidden = true;
  document.querySelector("main").hidden = false;
  document.body.style.setProperty("--aspect", run.videoSize[0] / run.videoSize[1]);
  byId("summary").textContent = summaryOf(run);
  byId("keys").open = innerWidth > 860;
  const frames = new Frames(run);
  const player = new Player(run, frames);
  connectControls(run, frames, player);
  connectMaps(run, player);
  new Timeline(run, frames, player);
  new Areas(run);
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
