// What the page's scripts share. Names reach the page as text only.
"use strict";
const page = JSON.parse(document.getElementById("page-data").textContent);
const write = (id, text) => document.getElementById(id)?.replaceChildren(text);
const picture = (name) => document.querySelectorAll(`[data-picture="${name}"] svg`);

function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

// Add a shape to a figure, in the figure's own coordinates.
function overlay(svg, tag, kind) {
  const shape = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
  shape.classList.add(kind);
  return shape;
}

// Return a function that moves a ring to the nth of a figure's places, in each picture of it.
function ringIn(figure) {
  const { places } = page.targets.find((each) => each.figure === figure);
  const rings = Object.keys(places).flatMap((name) =>
    [...picture(name)].map((svg) => [overlay(svg, "circle", "ring"), places[name]]));
  return (index) => {
    for (const [ring, spots] of rings) {
      const [[cx, cy]] = spots[index];
      for (const [key, value] of Object.entries({ cx, cy, r: 8.5 })) ring.setAttribute(key, value);
    }
  };
}

function sketch(svg, design) {
  const { points } = page;
  const trace = (kind, steps) => svg.querySelector("." + kind).setAttribute("d", steps.join(""));
  for (const kind of ["direct", "spokes", "hub_links"]) {
    trace(kind, (design[kind] ?? []).map(([from, to]) => `M${points[from]}L${points[to]}`));
  }
  trace("hubs", (design.hubs ?? []).map((hub) => `M${points[hub]}m-3,-3h6v6h-6z`));
  trace("nodes", points.map((point) => `M${point}h0`));
  const [width, height] = [0, 1].map((axis) => Math.max(...points.map((point) => point[axis])));
  svg.setAttribute("viewBox", [-10, -10, width + 20, height + 20].join(" "));
}

// On paper nothing can be unfolded.
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  for (const part of folded) part.open = true;
  addEventListener("afterprint", () => folded.forEach((part) => { part.open = false; }), { once: true });
});
