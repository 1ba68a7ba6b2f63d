// A tip for the depot, lane or design that is nearest to the pointer. A tap does the same.
(() => {
  const REACH = 12; // pixels
  const tip = document.body.appendChild(element("div", ""));
  Object.assign(tip, { id: "tip", hidden: true, role: "tooltip" });

  // A lane is the parabola through its start, middle and end.
  const along = ([a, m, b], t) => [0, 1].map((i) =>
    a[i] + t * (b[i] - a[i]) + 4 * t * (1 - t) * (m[i] - (a[i] + b[i]) / 2));

  function distance(shape, x, y) {
    let near = shape[0];
    if (shape.length > 1) {
      const [[ax, ay], , [bx, by]] = shape;
      const t = ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / ((bx - ax) ** 2 + (by - ay) ** 2 || 1);
      near = along(shape, Math.min(Math.max(t, 0), 1));
    }
    return Math.hypot(near[0] - x, near[1] - y);
  }

  // Return the index of the nearest point within reach or, without one, that of the nearest lane; else -1.
  function nearest(svg, shapes, event) {
    const toScreen = svg.getScreenCTM();
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toScreen.inverse());
    const ranks = shapes.map((shape) => {
      const pixels = distance(shape, x, y) * toScreen.a;
      return pixels > REACH ? Infinity : pixels + REACH * (shape.length > 1);
    });
    const lowest = Math.min(...ranks);
    return lowest === Infinity ? -1 : ranks.indexOf(lowest);
  }

  function outline(shape) {
    if (shape.length === 1) return `M${shape[0]}h0`;
    return "M" + Array.from({ length: 17 }, (_, step) => along(shape, step / 16)).join("L");
  }

  function show([title, ...lines], event) {
    tip.replaceChildren(element("b", title), ...lines.map((line) => element("div", line)));
    tip.hidden = false;
    const { clientWidth, clientHeight } = document.documentElement;
    const fitsBelow = event.clientY + 16 + tip.offsetHeight < clientHeight;
    tip.style.left = Math.max(4, Math.min(event.clientX + 14, clientWidth - tip.offsetWidth - 4)) + "px";
    tip.style.top = event.clientY + (fitsBelow ? 16 : -16 - tip.offsetHeight) + "px";
  }

  for (const { texts, places } of page.targets) {
    for (const [name, shapes] of Object.entries(places)) {
      for (const svg of picture(name)) {
        const glow = overlay(svg, "path", "glow");
        const clear = () => { tip.hidden = true; glow.removeAttribute("d"); };
        const point = (event) => {
          const index = nearest(svg, shapes, event);
          if (index < 0) return clear();
          glow.setAttribute("d", outline(shapes[index]));
          glow.style.strokeWidth = shapes[index].length > 1 ? 9 : 22;
          show(texts[index], event);
          if (event.type === "click") svg.dispatchEvent(new CustomEvent("pick", { detail: index, bubbles: true }));
        };
        svg.addEventListener("pointermove", point);
        svg.addEventListener("click", point);
        svg.addEventListener("mouseleave", clear);
        addEventListener("scroll", clear, { passive: true });
      }
    }
  }
})();
