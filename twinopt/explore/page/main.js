// The page's parts, joined to one another and to the server.

import { byId, fill, html, set } from "./dom.js";
import { Editor } from "./editor.js";
import { Player } from "./flight.js";
import { History } from "./history.js";
import { Link } from "./link.js";
import { Plot } from "./plot.js";
import { drawRanking, setClocks } from "./ranking.js";
import { drawSliders } from "./sliders.js";

const STATES = {
  live: "provisional",
  solving: "solving…",
  settled: "✓ checked",
  broken: "see the config",
};
const WIDE = matchMedia("(min-width: 1200px)"); // room for the config beside the picture

const served = await (await fetch("examples.json")).json();

const history = new History();
let isMoving = false; // a handle or a slider is held
let example = null; // the config as it was opened
let picture = null;
let choice = {}; // the scenario, the view and the swept values that were picked

function showState(state) {
  set(document.body, { "data-state": state });
  fill(byId("state"), [STATES[state]]);
  set(byId("headline"), { "aria-busy": state !== "settled" });
}

// Once the user works on the picture, its view no longer changes by itself.
function send(request, event) {
  editor.flush();
  choice.view ??= picture?.view;
  isMoving = Boolean(event);
  showState(event ? "live" : "solving");
  link.queue(request, event?.timeStamp);
}

function sendText(action) {
  isMoving = false;
  history.note(editor.text);
  if (new Blob([editor.text]).size > served.max_bytes) {
    const message = `the config is larger than the limit of ${served.max_bytes} bytes; shorten it`;
    link.drop();
    take({ problems: [{ level: "error", message }], state: "broken" });
  } else {
    showState("solving");
    link.interrupt({ action });
  }
}

const link = new Link(() => ({ ...choice, text: editor.text }), take, (isLost) => (byId("offline").hidden = !isLost));
const settle = () => send({ action: "settle" });
const slid = (target, value, event) => send({ action: "slide", target, to: [value, 0] }, event);
const plot = new Plot((target, to, event) => send({ action: "drag", target, to }, event), settle);
const editor = new Editor(() => sendText("type"));
const player = new Player(drawMoment);

function drawMoment() {
  if (!picture) return;
  const [first, last] = picture.span;
  const time = first + player.share * (last - first);
  const during = player.share < 1 ? time : null;
  fill(byId("now"), [`${picture.time} = ${Number(time.toPrecision(4))} ${picture.unit}`]);
  set(byId("scrub"), { "aria-valuetext": byId("now").textContent });
  plot.fly(during);
  setClocks(picture, during);
}

function drawChoices() {
  const title = picture.title || example.file;
  fill(byId("title"), [title]);
  fill(document.querySelector("title"), [`${title} · twinopt`]);
  fill(byId("hint"), [picture.hint]);
  const menu = byId("scenario");
  menu.hidden = picture.scenarios.length < 2;
  if ([...menu.options].map((option) => option.value).join() !== picture.scenarios.join()) {
    fill(menu, picture.scenarios.map((name) => html("option", { value: name }, name)));
  }
  menu.value = picture.scenario;
  for (const button of byId("views").children) {
    button.hidden = !picture.views.includes(button.dataset.view);
    set(button, { "aria-pressed": button.dataset.view === picture.view });
  }
}

function take(answer) {
  if (answer.problems) editor.report(answer.problems);
  if (answer.picture) {
    ({ picture, picks: choice.picks } = answer);
    editor.write(answer.text, true);
    if (!isMoving && !link.isBehind) history.note(answer.text);
    drawChoices();
    plot.draw(picture);
    drawRanking(picture);
    drawSliders(picture.sliders, slid, settle);
    drawMoment();
  }
  if (answer.picture || answer.notice) byId("notice").textContent = answer.notice ?? "";
  if (answer.state === "broken") showConfig(true);
  if (answer.state) showState(answer.state);
}

function showConfig(visible) {
  byId("config").hidden = !visible;
  set(byId("show-config"), { "aria-pressed": visible });
}

function clear() {
  picture = null;
  plot.clear();
  player.stop(1);
  for (const id of ["twins", "sliders", "remarks", "headline", "score", "hint", "now"]) byId(id).replaceChildren();
}

function open(chosen, text) {
  example = chosen;
  choice = {};
  clear();
  fill(byId("file"), [example.file]);
  editor.write(text);
  sendText("open");
}

function retrace(steps) {
  editor.write(history.step(editor.text, steps));
  sendText("type");
}

// The address names the example, so that Back and bookmarks work.
function route() {
  const name = decodeURIComponent(location.hash.slice(1));
  const chosen = name ? served.examples.find((each) => each.name === name) : served.examples.find((each) => each.given);
  byId("workspace").hidden = !chosen;
  byId("gallery").hidden = Boolean(chosen);
  document.body.classList.toggle("browsing", !chosen);
  fill(byId("title"), [chosen?.title ?? ""]);
  if (!chosen) player.stop(1);
  else if (chosen !== example) open(chosen, history.open(chosen.text));
}

byId("examples").append(...served.examples.map(({ name, title, hint, given }) =>
  html("li", {}, html("a", { href: `#${encodeURIComponent(name)}` },
    html("img", { src: given ? "icon.svg" : `${name}.svg`, alt: "" }),
    html("h3", {}, title),
    html("p", {}, hint)))));

byId("views").onclick = ({ target }) => {
  choice.view = target.dataset.view ?? choice.view;
  settle();
};
byId("scenario").onchange = ({ target }) => {
  clear();
  choice = { scenario: target.value };
  sendText("open");
};
byId("own").onclick = () => send({ action: "add" });
byId("reset").onclick = () => open(example, example.text);
byId("undo").onclick = () => retrace(-1);
byId("show-config").onclick = () => showConfig(byId("config").hidden);
byId("download").onclick = () => {
  const href = URL.createObjectURL(new Blob([editor.text], { type: "application/yaml" }));
  html("a", { href, download: example.file }).click();
  setTimeout(() => URL.revokeObjectURL(href));
};
addEventListener("keydown", (event) => {
  // The browser's own undo knows nothing of what a drag wrote, and would garble the text.
  const steps = (event.ctrlKey || event.metaKey) && { z: event.shiftKey ? 1 : -1, y: 1 }[event.key.toLowerCase()];
  if (steps && !byId("workspace").hidden) {
    event.preventDefault();
    retrace(steps);
  }
  if (event.key !== " " || !picture || event.target.closest("textarea, button, select, a")) return;
  event.preventDefault();
  player.toggle();
});
addEventListener("hashchange", route);
showConfig(WIDE.matches);
route();
