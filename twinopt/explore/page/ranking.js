// The twins, eldest first, each with her clock.

import { byId, fill, html, set, svg } from "./dom.js";
import { flyers, isBurning, moment } from "./flight.js";
import { marker, shapeOf } from "./shapes.js";

const BADGES = { provisional: "provisional", pending: "solving…" };
const STATUSES = { no_path: "no path", failed: "not solved" };

// The leading digits are set large, to be read from the back of a room.
function digits(text) {
  const length = Math.max(text.match(/^[0.]*(\d\.?){0,3}\d?/)[0].length, text.search(/\.|$/));
  const [large, small] = text.includes("e") ? [text, ""] : [text.slice(0, length), text.slice(length)];
  return [large, html("small", {}, small)];
}

function dial(twin) {
  const ring = { r: 17, pathLength: 1, transform: "rotate(-90)" };
  return svg("svg", { class: "dial", viewBox: "-21 -21 42 42", "aria-hidden": true },
    svg("circle", { class: "face", ...ring }),
    svg("circle", { class: "elapsed", ...ring }),
    svg("path", { class: "hand", d: "M0,0V-13" }),
    marker(shapeOf(twin), [0, 0], 6, { class: "ship" }));
}

function card(twin) {
  const look = { class: `twin ${twin.state} ${twin.status ?? ""}`, "--colour": twin.colour };
  return html("li", { ...look, "data-twin": twin.name },
    dial(twin),
    html("span", { class: "who" }, twin.name),
    html("span", { class: "age" }),
    html("span", { class: "about" },
      twin.state in BADGES && html("span", { class: "badge" }, BADGES[twin.state]),
      html("span", { class: "now" }),
      twin.about),
    twin.message && html("span", { class: "why" }, twin.message));
}

export function drawRanking(picture) {
  fill(byId("headline"), [picture.headline]);
  fill(byId("score"), [picture.score]);
  byId("score").hidden = !picture.score;
  fill(byId("twins"), picture.twins.map(card));
  fill(byId("remarks"), picture.remarks.map((remark) => html("li", {}, remark)));
}

// The eldest twin's hand goes round once. With no time, the clocks show the final ages.
export function setClocks(picture, time) {
  const heading = time === null ? "Ages at the end" : "Their clocks now";
  fill(byId("ages-heading"), [picture.unit ? `${heading} (${picture.unit})` : heading]);
  const flying = flyers(picture.twins);
  const turn = Math.max(...flying.map(({ path }) => path.ages.at(-1)));
  picture.twins.forEach((twin, i) => {
    const element = byId("twins").children[i];
    const { path } = twin;
    const now = flying.includes(twin) && moment(path, time ?? Infinity);
    const age = now ? now.of(path.ages) : 0;
    const during = now && time !== null;
    const reading = picture.decimals < 0 || picture.decimals > 9 ? age.toPrecision(5) : age.toFixed(picture.decimals);
    const shown = during ? reading : twin.age;
    set(element, { "--turned": age / turn || 0 });
    fill(element.querySelector(".age"), shown ? digits(shown) : [STATUSES[twin.status] ?? ""]);
    const rays = picture.rays.filter((ray) => picture.by_time && ray.to === twin.name);
    const seen = rays.filter((ray) => ray.times.at(-1) <= time).length;
    const news = [during && isBurning(path, now) && "engine on", during && rays.length && `flashes seen: ${seen}`];
    fill(element.querySelector(".now"), [news.filter(Boolean).join(" · ")]);
  });
}
