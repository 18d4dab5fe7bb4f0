// What lies under the pointer, and where a line that is drawn there would end.

/** @import { View } from "./view.js" */

const NODE_REACH_PX = 8;
const LINE_REACH_PX = 7;
const LAMP = 9; // how far a signal's lamp is drawn ahead of it, and to the right of its line

/** @param {Point} a @param {Point} b */
export function apart(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}

/** @param {Point} point @param {Point} a @param {Point} b */
function fromSegment(point, a, b) {
  const [dx, dy] = [b[0] - a[0], b[1] - a[1]];
  const along = ((point[0] - a[0]) * dx + (point[1] - a[1]) * dy) / (dx * dx + dy * dy || 1);
  const share = Math.min(1, Math.max(0, along));
  return apart(point, [a[0] + share * dx, a[1] + share * dy]);
}

/**
 * @template Item
 * @param {Item[]} items @param {(item: Item) => number} distance @param {number} reach
 */
function closest(items, distance, reach) {
  let found;
  for (const item of items) {
    const own = distance(item);
    if (own < reach) [found, reach] = [item, own];
  }
  return found;
}

/** @param {Scene} scene @param {View} view @param {Point} pixels */
export function segmentAt(scene, view, pixels) {
  const segments = scene.links
    .filter((link) => !link.ghost)
    .flatMap((link) => link.points.slice(1).map((b, i) => ({ link, a: link.points[i], b })));
  return closest(segments, ({ a, b }) => fromSegment(pixels, view.toPixels(a), view.toPixels(b)), LINE_REACH_PX);
}

/** @param {Scene} scene @param {View} view @param {Point} pixels @returns {Subject | undefined} */
export function subjectAt(scene, view, pixels) {
  const spots = [
    ...scene.nodes.map(({ name, at }) => ({ what: "node", name, at: view.toPixels(at) })),
    ...scene.bridges.map(({ at }) => ({ what: "bridge", name: at, at: view.toPixels(at) })),
  ];
  const lamps = scene.nodes
    .filter((node) => node.kind === "signal")
    .flatMap(({ name, at, toward }) =>
      toward.map(([ahead]) => {
        const [[x, y], offset] = [view.toPixels(at), Math.sign(ahead - at[0]) * LAMP * view.symbolPx];
        return { what: "node", name, at: /** @type {Point} */ ([x + offset, y + offset]) };
      }),
    );
  const spot =
    closest(spots, ({ at }) => apart(pixels, at), Math.min(NODE_REACH_PX, view.stepPx / 3)) ??
    closest(lamps, ({ at }) => apart(pixels, at), LAMP * view.symbolPx);
  const link = spot ? undefined : segmentAt(scene, view, pixels)?.link;
  return spot ? { what: spot.what, name: spot.name } : link && { what: "link", name: link.name };
}

/** A switch or a line's end, else a line, else the grid. @param {Scene} scene @param {View} view @param {Point} pixels */
export function snapped(scene, view, pixels) {
  const fixed = scene.nodes.filter((node) => !["signal", "joint", "plain"].includes(node.kind));
  const node = closest(fixed, ({ at }) => apart(pixels, view.toPixels(at)), Math.min(NODE_REACH_PX, view.stepPx / 3));
  if (node) return node.at;
  const fine = view.stepPx > 80 ? 4 : view.stepPx > 44 ? 2 : 1;
  const free = view.fromPixels(pixels);
  let [x, y] = view.grid.map((step, i) => (Math.round((free[i] / step) * fine) * step) / fine);
  const { a, b } = segmentAt(scene, view, pixels) ?? {};
  if (a && b && a[0] !== b[0]) {
    if ((x - a[0]) * (x - b[0]) > 0) x = Math.min(Math.max(free[0], Math.min(a[0], b[0])), Math.max(a[0], b[0]));
    y = a[1] + ((x - a[0]) * (b[1] - a[1])) / (b[0] - a[0]);
  }
  return /** @type {Point} */ ([x, y]);
}

/** @param {Scene} scene @param {Subject} subject @returns {Point[]} */
export function pointsOf(scene, { what, name }) {
  if (what === "link") return scene.links.find((link) => link.name === name)?.points ?? [];
  if (what === "node") return scene.nodes.filter((node) => node.name === name).map((node) => node.at);
  return Array.isArray(name) ? [name] : [];
}
