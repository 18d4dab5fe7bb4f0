// Vector charts print sharply, but a browser is slow with more marks than this.
const MOST_VECTOR_ROWS = 10000;
// The first picture shrinks to fit the first screen, but not so far that its labels cannot be read.
const LEAST_SCALE = 0.7;

window.chartsDrawn = Promise.all([...document.querySelectorAll("figure.chart")].map(async (figure) => {
  const spec = JSON.parse(figure.firstElementChild.textContent);
  const rows = Object.values(spec.datasets ?? {}).reduce((sum, data) => sum + (Array.isArray(data) ? data.length : 0), 0);
  const place = figure.appendChild(document.createElement("div"));
  const actions = { export: true, source: false, compiled: false, editor: false };
  const mode = spec.$schema ? undefined : "vega-lite";  // Left to guess, vega-embed takes a `concat` for plain Vega.
  try {
    await vegaEmbed(place, spec, { mode, renderer: rows > MOST_VECTOR_ROWS ? "canvas" : "svg", actions });
    if (figure === document.querySelector("figure.chart")) {
      const picture = figure.querySelector(".marks");
      const { top, width, height } = picture.getBoundingClientRect();
      const scale = Math.max((innerHeight - scrollY - top - 8) / height, LEAST_SCALE);
      if (scale < 1) picture.style.width = `${scale * width}px`;
    }
  } catch (error) {
    place.textContent = `This chart could not be drawn: ${error}`;
    console.error(error);
  }
}));
