// The weight sliders: rescore the stored designs and show the best. Names reach the page as text only.
"use strict";
(() => {
  const { designs, points, tolerance } = JSON.parse(document.getElementById("stored-designs").textContent);
  const form = document.getElementById("weights");
  const sliders = [...form.querySelectorAll("input")];
  const map = document.getElementById("pick-map");
  const chart = document.querySelector("#figure-tradeoff svg");
  const ring = chart.appendChild(document.createElementNS(chart.namespaceURI, "circle"));
  ring.id = "pick-ring";
  ring.setAttribute("r", 8.5);

  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const write = (id, text) => document.getElementById(id)?.replaceChildren(text);
  const trace = (kind, steps) => map.querySelector("." + kind).setAttribute("d", steps.join(""));

  function best(scores, untouched) {
    const lowest = Math.min(...scores);
    const size = Math.max(1, Math.abs(lowest));
    if (untouched && scores[0] <= lowest + tolerance * size) return 0; // a tie that the solve has settled
    // Of equal scores, take the design that is best in the criteria with no weight.
    const overall = designs.map((design, i) =>
      scores[i] <= lowest + 1e-12 * size ? sum(Object.values(design.terms)) : Infinity);
    return overall.indexOf(Math.min(...overall));
  }

  function update() {
    for (const slider of sliders) {
      slider.nextElementSibling.textContent = Number(slider.valueAsNumber.toPrecision(2));
    }
    const scores = designs.map((design) => sum(sliders.map((s) => s.valueAsNumber * design.terms[s.name])));
    const index = best(scores, sliders.every((s) => Math.abs(s.valueAsNumber - s.defaultValue) < 1e-12));
    const design = designs[index];
    const weightless = sliders.every((slider) => slider.valueAsNumber === 0);
    write("pick-name", design.name);
    write("pick-score", weightless ? "every weight is 0" : scores[index].toFixed(6).replace("-", "−"));
    write("pick-regret", index === 0 ? "this one" : (scores[0] - scores[index]).toFixed(6) + " worse");
    for (const [id, text] of Object.entries(design.facts)) write("pick-" + id, text);
    ring.setAttribute("cx", design.at[0]);
    ring.setAttribute("cy", design.at[1]);
    for (const kind of ["direct", "spokes", "hub_links"]) {
      trace(kind, design[kind].map(([from, to]) => `M${points[from]}L${points[to]}`));
    }
    trace("hubs", design.hubs.map((hub) => `M${points[hub]}m-3,-3h6v6h-6z`));
  }

  trace("nodes", points.map((point) => `M${point}h0`));
  const box = map.querySelector(".nodes").getBBox();
  map.setAttribute("viewBox", [box.x - 10, box.y - 10, box.width + 20, box.height + 20].join(" "));
  form.addEventListener("input", update);
  form.querySelector("button").addEventListener("click", () => { form.reset(); update(); });
  update();
})();
