// The run's counts at its lines and times in its zones.
"use strict";

function showTables(run, chooser) {
  const table = (caption, headings, rows) => {
    const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
    const parts = [row("th", headings), ...rows.map((cells) => row("td", cells))];
    const made = element("table", {}, element("caption", {}, caption), ...parts);
    return rows.length ? [element("div", {}, made)] : [];
  };
  const seconds = (time) => time.toFixed(decimalsFor(1 / run.rate));
  const link = (id) => {
    const onclick = () => {
      chooser.choose(id);
      byId("player").scrollIntoView();
    };
    return element("button", { onclick, ariaLabel: `Choose object ${id}` }, id);
  };
  const visits = run.zones.reduce((sum, [, objects]) => sum + objects, 0);
  const cut = visits > run.stays.length ? ` (the first ${run.stays.length}; see zones.csv)` : "";
  byId("tables").append(
    ...table("Crossings", ["Line", "Forward", "Backward"], run.crossings),
    ...table(
      "Zones",
      ["Zone", "Objects", "Entries", "Seconds"],
      run.zones.map(([zone, objects, entries, time]) => [zone, objects, entries, seconds(time)]),
    ),
    ...table(
      `Each object in each zone${cut}`,
      ["Zone", "Id", "Entries", "Seconds", "First entry", "Distance, px"],
      run.stays.map(([zone, id, entries, time, first, distance]) => [
        ...[zone, link(id), entries, seconds(time)],
        ...[clock(first, decimalsFor(1 / run.rate)), Math.round(distance)],
      ]),
    ),
  );
  byId("measures").hidden = !byId("tables").children.length;
}
