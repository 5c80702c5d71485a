// A slider for the trip's duration and for each parameter.

import { byId, fill, html, reconcile, set } from "./dom.js";

let held = null; // the server's answers lag behind the slider that is moving, so leave it be

export function drawSliders(sliders, slid, released) {
  const make = ({ id }) => {
    const input = html("input", { type: "range" });
    input.oninput = (event) => {
      held = id;
      slid(id, input.valueAsNumber, event);
    };
    input.onchange = input.onpointerup = input.onblur = () => {
      if (held !== id) return;
      held = null;
      released();
    };
    return html("label", {}, html("b"), html("span"), html("output", { "aria-live": "off" }), input);
  };
  reconcile(byId("sliders"), sliders, make, (element, slider) => {
    const [name, about, output, input] = element.children;
    fill(name, [slider.label]);
    fill(about, [slider.about]);
    fill(output, [slider.reading]);
    set(input, { "aria-label": slider.label, "aria-valuetext": slider.reading });
    if (held === slider.id) return;
    set(input, { min: slider.low, max: slider.high, step: slider.step }).value = slider.value;
  });
}
