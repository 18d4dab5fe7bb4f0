// Zoom and pan. They change one transform, so a large station is not drawn again.

const MARGIN_PX = 25;
const USUAL_STEP_PX = 32;
/** @type {Point[]} The corners of what an empty grid shows: room for a small station. */
const EMPTY_GRID = [[-1, -2], [25, 4]];

export class View {
  /** @param {SVGSVGElement} canvas @param {SVGGElement} world */
  constructor(canvas, world) {
    this.canvas = canvas;
    this.world = world;
    /** @type {Point} One step of the grid, in the diagram's units. It is drawn square. */
    this.grid = [1, 1];
    this.stepPx = USUAL_STEP_PX;
    /** @type {Point} */
    this.originPx = [0, 0];
  }

  /** A point in steps of the grid with y downward, as it is drawn. @param {Point} point @returns {Point} */
  drawn([x, y]) {
    return [x / this.grid[0], -y / this.grid[1]];
  }

  /** @param {Point} point @returns {Point} */
  toPixels(point) {
    const [x, y] = this.drawn(point);
    return [this.originPx[0] + x * this.stepPx, this.originPx[1] + y * this.stepPx];
  }

  /** @param {Point} pixels @returns {Point} */
  fromPixels([x, y]) {
    const [across, up] = [x - this.originPx[0], this.originPx[1] - y];
    return [(across / this.stepPx) * this.grid[0], (up / this.stepPx) * this.grid[1]];
  }

  /** @param {MouseEvent} event @returns {Point} */
  pixelsOf(event) {
    const box = this.canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  /** The size of a symbol's unit, in pixels. Symbols keep their size until they would crowd each other. */
  get symbolPx() {
    return Math.min(1, this.stepPx / 20);
  }

  /** @returns {Point} */
  middle() {
    return [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
  }

  /** @param {number} across @param {number} down */
  pan(across, down) {
    this.originPx = [this.originPx[0] + across, this.originPx[1] + down];
    const [x, y] = this.originPx;
    const step = this.stepPx;
    this.world.setAttribute("transform", `translate(${x} ${y}) scale(${step})`);
    this.canvas.style.backgroundPosition = `${x - step / 2}px ${y - step / 2}px`;
    this.canvas.style.backgroundSize = `${step}px ${step}px`;
    this.canvas.style.setProperty("--px", String(this.symbolPx / step));
    this.canvas.style.setProperty("--text", String(Math.min(1 / step, 1 / 11)));
    this.canvas.classList.toggle("near", step >= 44);
    this.canvas.classList.toggle("far", step < 14);
  }

  /** @param {number} factor @param {Point} about */
  zoom(factor, about = this.middle()) {
    const kept = this.fromPixels(about);
    this.stepPx = Math.min(400, Math.max(0.5, this.stepPx * factor));
    const [x, y] = this.toPixels(kept);
    this.pan(about[0] - x, about[1] - y);
  }

  /** @param {Point[]} points @param {number[]} labelsPx The room for labels, to the left and to the right. */
  fit(points, [left, right]) {
    if (!this.canvas.clientWidth) return this.pan(0, 0);
    const drawn = (points.length ? points : EMPTY_GRID).map((point) => this.drawn(point));
    const [low, high] = [Math.min, Math.max].map((end) => [0, 1].map((i) => end(...drawn.map((p) => p[i]))));
    const room = this.middle().map((half, i) => (2 * (half - MARGIN_PX) - (i ? 0 : left + right)) / (high[i] - low[i]));
    this.stepPx = Math.max(0.5, Math.min(...room, 1.25 * USUAL_STEP_PX));
    this.originPx = [(left - right - this.stepPx * (low[0] + high[0])) / 2, (-this.stepPx * (low[1] + high[1])) / 2];
    this.pan(...this.middle());
  }

  /** Pan as little as brings a point into sight. @param {Point} point */
  reveal(point) {
    const at = this.toPixels(point);
    const [across, down] = this.middle().map((half, i) => Math.min(Math.max(at[i], 20), 2 * half - 20) - at[i]);
    this.pan(across, down);
  }
}
