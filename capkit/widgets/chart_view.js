// This follows the minified Vega bundle in one module, so it declares nothing at the top level.
export default {
  render({ model, el }) {
    let shown = [];
    let latest = 0;
    const discard = (charts) => charts.forEach((chart) => chart.finalize());

    // Draw off the page and then swap, so that nothing flickers or jumps.
    async function draw() {
      const turn = ++latest;
      await new Promise((resolve) => setTimeout(resolve));
      if (turn !== latest) return;
      const specs = structuredClone(model.get("specs"));
      const places = specs.map(() => document.createElement("div"));
      const options = { renderer: "canvas", actions: false };
      const drawn = await Promise.all(specs.map((spec, index) => window.vegaEmbed(places[index], spec, options)));
      if (turn !== latest) return discard(drawn);
      discard(shown);
      shown = drawn;
      el.replaceChildren(...places);
    }

    el.classList.add("capkit-charts");
    el.style.cssText = "display: grid; gap: 16px; overflow-x: auto";
    model.on("change:specs", draw);
    draw();
    return () => {
      latest++;
      discard(shown);
    };
  },
};
