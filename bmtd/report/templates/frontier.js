// A click on a point of the frontier, or on its row, shows its design.
(() => {
  const moveRing = ringIn("frontier");
  const rows = [...document.querySelectorAll("#table-frontier tbody tr")]; // the first of `page.frontier`

  function show(index) {
    const design = page.frontier[index];
    document.getElementById("point").hidden = false;
    write("point-name", design.name);
    write("point-file", design.file);
    document.getElementById("point-file").href = "./" + design.file.split("/").map(encodeURIComponent).join("/");
    document.getElementById("point-facts").replaceChildren(
      ...design.facts.flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
    const map = document.getElementById("point-map");
    if (map) sketch(map, design);
    if (map) map.style.visibility = design.hubs ? "" : "hidden";
    rows.forEach((row, place) => row.classList.toggle("marked", place === index));
    moveRing(index);
  }

  document.getElementById("figure-frontier").addEventListener("pick", (event) => show(event.detail));
  rows.forEach((row, index) => {
    row.tabIndex = 0;
    row.addEventListener("click", () => show(index));
    row.addEventListener("keydown", (event) => event.key === "Enter" && show(index));
  });
  show(0);
})();
