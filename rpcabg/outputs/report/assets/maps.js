// The tracks and the heat map that maps.py has drawn, for one of the camera's views at a time.
"use strict";

function connectMaps(run, player) {
  const { maps, mapCount } = run;
  const choice = byId("map");

  function show(index) {
    const map = maps[index];
    choice.selectedIndex = index;
    const [width, height] = map.size;
    for (const kind of ["tracks", "heat"]) {
      Object.assign(byId(kind), { src: `${run.folder}/${map[kind]}`, width, height });
    }
    byId("tracks-caption").textContent = map.trackCount
      ? `${counted(map.trackCount, "track")}. A track starts at its dot, and has the same colour as in the player.`
      : "No object was tracked here.";
    // The colours follow the square root, so the middle one stands for a quarter.
    const ticks = [0, 1 / 4, 1].map((share) => duration((share * map.peakFrames) / run.rate));
    byId("heat-ticks").replaceChildren(...ticks.map((tick) => element("span", {}, tick)));
    byId("heat-scale").hidden = !map.peakFrames;
    byId("heat-caption").textContent = map.peakFrames
      ? "How long each place was foreground."
      : "Nothing was foreground here.";
  }

  const decimals = Number(run.end < 60);
  for (const { view, start, end } of maps) {
    choice.add(new Option(`View ${view}: ${clock(start, decimals)} to ${clock(end, decimals)}`));
  }
  choice.hidden = maps.length < 2;
  choice.onchange = () => show(choice.selectedIndex);
  if (mapCount > 1) {
    const kept =
      mapCount > maps.length ? ` These are the ${maps.length} with the most foreground.` : "";
    byId("maps-note").textContent =
      `The camera shows ${mapCount} different views, each with its own background.${kept}`;
  }
  byId("heat-colours").style.background = `linear-gradient(to right, ${run.heatColours.map(rgb)})`;
  show(0);

  let followed = 0;
  player.addEventListener("change", () => {
    const { position } = player.shown;
    const index = maps.findIndex(({ first, last }) => first <= position && position <= last);
    if (index >= 0 && index !== followed) show((followed = index));
  });
}
