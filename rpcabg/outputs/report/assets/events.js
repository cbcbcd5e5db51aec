// The events as pictures, a page at a time, so that thousands of them cost no more than a few.
"use strict";

class EventGallery {
  static #PER_PAGE = 24;

  #run;
  #player;
  #pages = byId("event-page");
  /** The index of the event that the player is in, or -1. */
  #current = -1;

  constructor(run, player) {
    [this.#run, this.#player] = [run, player];
    const { events, eventCount } = run;
    byId("events-title").textContent = eventCount ? counted(eventCount, "event") : "No events";
    byId("events-note").textContent = this.#note();
    for (let first = 0; first < events.length; first += EventGallery.#PER_PAGE) {
      const last = Math.min(first + EventGallery.#PER_PAGE, events.length);
      this.#pages.add(new Option(`${first + 1} to ${last}, from ${clock(events[first].start)}`));
    }
    byId("event-pages").hidden = this.#pages.length < 2;
    this.#pages.onchange = () => this.#showPage(this.#pages.selectedIndex);
    byId("earlier-events").onclick = () => this.#showPage(this.#pages.selectedIndex - 1);
    byId("later-events").onclick = () => this.#showPage(this.#pages.selectedIndex + 1);
    player.addEventListener("change", () => this.#followPlayer());
    this.#showPage(0);
    // The report may have been shared without the clips.
    if (run.hasClips && events.length) {
      const onerror = () => byId("events").classList.add("no-clips");
      element("video", { onerror, preload: "metadata", src: EventGallery.#clipOf(events[0]) });
    }
  }

  static #clipOf({ event }) {
    return `clips/event${String(event).padStart(4, "0")}.mp4`;
  }

  #note() {
    const { events, eventCount, timeline } = this.#run;
    if (eventCount > events.length) {
      return `Only the first ${events.length} are shown and marked. With "events" among --outputs, events.csv lists them all.`;
    }
    if (eventCount)
      return "Each picture is its event's busiest frame. Click it to see that frame in the player.";
    return timeline.peaks.some(Boolean)
      ? "The masks have foreground, but none of it lasted long enough to count as an object. --min-duration 0 keeps everything."
      : "No foreground was found. A higher --sensitivity finds fainter objects.";
  }

  #showPage(page) {
    const first = page * EventGallery.#PER_PAGE;
    const events = this.#run.events.slice(first, first + EventGallery.#PER_PAGE);
    byId("events").replaceChildren(...events.map((event) => this.#cardOf(event)));
    this.#pages.selectedIndex = page;
    byId("earlier-events").disabled = page === 0;
    byId("later-events").disabled = page >= this.#pages.length - 1;
    this.#markCurrent();
  }

  #cardOf(event) {
    const { folder, hasClips, rate } = this.#run;
    const inSight = (act) => () => {
      act();
      byId("player").scrollIntoView();
    };
    const image = element("img", {
      src: `${folder}/${event.picture}`,
      alt: `Event ${event.event}`,
    });
    const picture = element(
      "button",
      { onclick: inSight(() => this.#player.pause(event.busiest)) },
      image,
    );
    const play = element(
      "button",
      { onclick: inSight(() => this.#player.play(event.first, event.last)) },
      "Play",
    );
    play.ariaLabel = `Play event ${event.event}`;
    const href = EventGallery.#clipOf(event);
    const clip = hasClips ? [element("a", { href, target: "_blank" }, "Clip")] : [];
    // To the end of the last frame, so that --start and --end take these times as they are.
    const times = [event.start, event.end + 1 / rate].map((t) => clock(t, decimalsFor(1 / rate)));
    const caption = element(
      "figcaption",
      {},
      element("div", { className: "bar" }, element("b", {}, `Event ${event.event}`), play, ...clip),
      element("div", {}, times.join(" to ")),
      element(
        "div",
        {},
        `Frames ${event.first_frame} to ${event.last_frame}, ${counted(event.objects, "object")}`,
      ),
    );
    return element("figure", {}, picture, caption);
  }

  #followPlayer() {
    const [{ events }, { position }] = [this.#run, this.#player.shown];
    const before = lastAtMost(events, position, (event) => event.first);
    const current = position <= events[before]?.last ? before : -1;
    if (current === this.#current) return;
    this.#current = current;
    const page = Math.floor(current / EventGallery.#PER_PAGE);
    // Someone who looks through the pictures while the video plays keeps their page.
    if (current >= 0 && page !== this.#pages.selectedIndex && !this.#player.isPlaying)
      this.#showPage(page);
    else this.#markCurrent();
  }

  #markCurrent() {
    const first = this.#pages.selectedIndex * EventGallery.#PER_PAGE;
    for (const [at, card] of [...byId("events").children].entries()) {
      card.classList.toggle("current", first + at === this.#current);
    }
  }
}
