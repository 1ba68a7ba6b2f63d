// The weight sliders: rescore the stored designs and show the best.
(() => {
  const { designs, tolerance } = page.stored;
  const form = document.getElementById("weights");
  const sliders = [...form.querySelectorAll("input")];
  const moveRing = ringIn("tradeoff");
  const sum = (values) => values.reduce((total, value) => total + value, 0);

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
    const scores = designs.map((design) =>
      design.extra + sum(sliders.map((s) => s.valueAsNumber * design.terms[s.name])));
    const index = best(scores, sliders.every((s) => Math.abs(s.valueAsNumber - s.defaultValue) < 1e-12));
    const design = designs[index];
    const weightless = sliders.every((slider) => slider.valueAsNumber === 0);
    write("pick-name", design.name);
    write("pick-score", weightless ? "every weight is 0" : scores[index].toFixed(6).replace("-", "−"));
    write("pick-regret", index === 0 ? "this one" : (scores[0] - scores[index]).toFixed(6) + " worse");
    for (const [id, text] of Object.entries(design.facts)) write("pick-" + id, text);
    moveRing(index);
    sketch(document.getElementById("pick-map"), design);
  }

  form.addEventListener("input", update);
  form.querySelector("button").addEventListener("click", () => { form.reset(); update(); });
  update();
})();
