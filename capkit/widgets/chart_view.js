function loadVega(source) {
  window.capkitVega ??= import(URL.createObjectURL(new Blob([source], { type: "text/javascript" })));
  return window.capkitVega;
}

export default {
  render({ model, el }) {
    let shown = [];
    let latest = 0;
    const discard = (charts) => charts.forEach((chart) => chart.finalize());

    // Draw off the page and then swap, so that nothing flickers or jumps.
    async function draw() {
      const turn = ++latest;
      await loadVega(model.get("_vega"));
      await new Promise((resolve) => setTimeout(resolve));
      if (turn !== latest) return;
      const specs = structuredClone(model.get("specs"));
      const places = specs.map(() => document.createElement("div"));
      const options = { renderer: "svg", actions: false };
      const drawn = await Promise.all(specs.map((spec, index) => window.vegaEmbed(places[index], spec, options)));
      if (turn !== latest) return discard(drawn);
      discard(shown);
      shown = drawn;
      el.replaceChildren(...places);
      el.querySelectorAll("svg.marks").forEach((chart) => (chart.style.cssText += "max-width: 100%; height: auto"));
    }

    el.classList.add("capkit-charts");
    el.style.cssText = "display: grid; grid-template-columns: minmax(0, 1fr); gap: 16px";
    model.on("change:specs", draw);
    draw();
    return () => {
      latest++;
      discard(shown);
    };
  },
};
