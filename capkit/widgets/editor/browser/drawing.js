// The station as SVG: lines, symbols and labels, with the heat map, the faults and the selection beneath them.

import { svg } from "./dom.js";
import { apart, pointsOf } from "./picking.js";
/** @import { View } from "./view.js" */

/** In pixels, about the node, with x along the line. @type {Record<string, string>} */
const SYMBOLS = {
  signal: "M0 0V9H5m0 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
  joint: "M0-5V5",
  buffer: "M-4-6H0V6H-4",
  border: "M0-5L-8 0L0 5Z",
  diamond: "M-5 0L0-5L5 0L0 5Z",
  slip: "M-5 0L0-5L5 0L0 5Z",
  single_slip: "M-5 0L0-5L5 0L0 5ZM-5 0H5",
  plain: "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0",
};
const DISTANT = "M0 0V9H5L9 5L13 9L9 13L5 9";
const STOP = "M0 0V6H-4V13H4V6H0M-2 8V11M2 8V11M-2 9.5H2";
const SWITCH = "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0";

/** @param {View} view @param {Point[]} points @param {Attributes} attributes @param {(Node | string)[]} children */
export function polyline(view, points, attributes, ...children) {
  const twice = points.length === 1 ? [points[0], points[0]] : points; // a dot
  return svg("polyline", { points: twice.map((point) => view.drawn(point)).join(" "), ...attributes }, ...children);
}

/** @param {View} view @param {Point} at @param {Point} toward @param {string} unit */
function placed(view, at, toward = at, unit = "--px") {
  const [[x, y], [u, v]] = [view.drawn(at), view.drawn(toward)];
  return `transform: translate(${x}px, ${y}px) rotate(${Math.atan2(v - y, u - x)}rad) scale(var(${unit}));`;
}

/** The middle and the far end of a line's longest part. @param {Point[]} points @returns {[Point, Point, number]} */
function longestPart(points) {
  const lengths = points.slice(1).map((point, i) => apart(points[i], point));
  const index = lengths.indexOf(Math.max(...lengths));
  const [a, b] = points.slice(index);
  return [[(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], b, lengths[index]];
}

/** @param {string} kind @param {SceneLink | SceneNode} item @param {string} style @returns {Attributes} */
function looks(kind, item, style = "") {
  return {
    class: kind + (item.assumed ? " assumed" : ""),
    style: style + (item.colour && `--ink: ${item.colour};`),
    "data-name": item.name,
  };
}

/** @param {Scene} scene @param {View} view */
export function drawStation(scene, view) {
  const lines = scene.links.flatMap((link) => {
    const kind = link.ghost ? "line ghost" : link.platform ? "line track platform" : link.track ? "line track" : "line";
    const line = polyline(view, link.points, looks(kind, link), svg("title", {}, link.note));
    const [middle, ahead] = longestPart(link.points);
    const style = placed(view, middle, ahead);
    const arrow = svg("path", { d: link.arrow > 0 ? "M-3-4L3 0L-3 4" : "M3-4L-3 0L3 4", ...looks("arrow", link, style) });
    const gaps = scene.bridges.filter((bridge) => bridge.over === link.name);
    return [...gaps.map(({ at }) => polyline(view, [at], { class: "bridge" })), line, ...(link.arrow ? [arrow] : [])];
  });
  const symbols = scene.nodes.flatMap((node) =>
    node.toward.map((toward) => {
      const level = node.kind !== "joint" && toward[0] !== node.at[0];
      const style = placed(view, node.at, level ? [toward[0], node.at[1]] : toward);
      const attributes = looks(`symbol ${node.kind}`, node, style);
      return svg("path", { d: SYMBOLS[node.kind] ?? SWITCH, ...attributes }, svg("title", {}, node.note));
    }),
  );
  return [...lines, ...symbols, ...scene.nodes.flatMap((node) => drawPosts(scene, view, node)), ...drawLabels(scene, view)];
}

/** A node's own distant signal and stopping place. @param {Scene} scene @param {View} view @param {SceneNode} node */
function drawPosts(scene, view, node) {
  const track = scene.links.find((link) => link.track && !link.ghost && link.ends.includes(node.name));
  const ahead = node.kind === "signal" || !track ? node.toward : [[2 * node.at[0] - farEnd(track, node.name)[0]]];
  const posts = [
    { metres: node.distant, d: DISTANT, kind: "distant", words: "Distant signal" },
    { metres: node.stop, d: STOP, kind: "stop", words: "Stopping place" },
  ];
  return ahead.flatMap(([x]) =>
    posts.flatMap(({ metres, d, kind, words }) => {
      if (metres === null) return [];
      const heading = Math.sign(x - node.at[0]);
      const at = placeBehind(scene, node, heading, metres);
      const attributes = looks(`symbol ${kind}`, node, placed(view, at, [at[0] + heading, at[1]]));
      return [svg("path", { d, ...attributes }, svg("title", {}, `${words}, ${metres} m before ${node.name}`))];
    }),
  );
}

/** @param {SceneLink} link @param {string} node */
function farEnd({ ends, points }, node) {
  return points[ends[0] === node ? points.length - 1 : 0];
}

/**
 * The place this many metres back from a node, by the most level way, or else where the line ends.
 * @param {Scene} scene @param {SceneNode} node @param {number} heading @param {number} metres @returns {Point}
 */
function placeBehind(scene, { name, at }, heading, metres) {
  for (;;) {
    const rise = (/** @type {SceneLink} */ link) => Math.abs(farEnd(link, name)[1] - at[1]);
    const [link] = scene.links
      .filter((own) => !own.ghost && own.ends.includes(name) && (at[0] - farEnd(own, name)[0]) * heading > 0)
      .sort((a, b) => rise(a) - rise(b));
    if (!link) return at;
    const far = farEnd(link, name);
    if (metres < link.length) {
      const x = at[0] + ((far[0] - at[0]) * metres) / link.length;
      const index = link.points.findIndex((b, i) => i && (x - link.points[i - 1][0]) * (x - b[0]) <= 0);
      const [a, b] = link.points.slice(index - 1);
      return [x, a[1] + ((x - a[0]) * (b[1] - a[1])) / (b[0] - a[0] || 1)];
    }
    [name, at, metres] = [link.ends[link.ends[0] === name ? 1 : 0], far, metres - link.length];
  }
}

/** The width of the longest border's name on the left, and on the right, in pixels. @param {SVGGElement} station */
export function labelRoom(station) {
  return ["left", "right"].map((side) => {
    const labels = /** @type {NodeListOf<SVGTextElement>} */ (station.querySelectorAll(`text.${side}`));
    return Math.max(0, ...[...labels].map((label) => label.getComputedTextLength()));
  });
}

/** Whether a border's name is cut off, though all lines are in sight. @param {SVGGElement} station @param {Element} canvas */
export function isLabelCut(station, canvas) {
  const frame = canvas.getBoundingClientRect();
  const isOut = (/** @type {Element} */ element) => {
    const { left, right } = element.getBoundingClientRect();
    return left < frame.left || right > frame.right;
  };
  return [...station.querySelectorAll(".left, .right")].some(isOut) && ![...station.querySelectorAll(".line")].some(isOut);
}

/** @param {Scene} scene @param {View} view */
function drawLabels(scene, view) {
  /** @param {string} text @param {Point} at @param {string} kind */
  const label = (text, at, kind) => {
    const [x, y] = { left: [-11, 4], right: [11, 4], name: [0, 4] }[kind] ?? [0, -8];
    return svg("text", { class: kind, x, y, style: placed(view, at, at, "--text") }, text);
  };
  /** A border's name stands beyond its end. @param {SceneNode} node */
  const place = ({ kind, at, toward }) => (kind !== "border" ? "detail" : toward[0]?.[0] > at[0] ? "left" : "right");
  const tracks = scene.links
    .filter((link) => link.track && !link.ghost)
    .map((link) => ({ name: link.track, part: longestPart(link.points) }))
    .sort((a, b) => a.part[2] - b.part[2]);
  const middles = new Map(tracks.map(({ name, part }) => [name, part[0]]));
  return [
    ...[...middles].map(([name, at]) => label(name, at, "name")),
    ...scene.nodes
      .filter((node) => node.kind !== "joint" && node.kind !== "plain")
      .map((node) => label(node.name, node.at, place(node))),
  ];
}

/** @param {Scene} scene @param {View} view @param {Finding} finding @param {Subject} selected */
export function drawMarks(scene, view, finding, selected) {
  const heat = new Map(Object.entries(finding.heat));
  const glows = scene.links.flatMap((link) => {
    const [cell, share] = (!link.ghost && heat.get(link.name)) || ["", 0];
    const style = `stroke: color-mix(in oklab, #d94801 ${Math.round(100 * share)}%, #fff5eb)`;
    const title = svg("title", {}, `${cell}: held ${Math.round(100 * share)}% of the time`);
    return share ? [polyline(view, link.points, { class: "heat", style }, title)] : [];
  });
  const faults = finding.faults.map((fault) =>
    polyline(view, pointsOf(scene, fault), { class: "fault" }, svg("title", {}, fault.text)),
  );
  return [polyline(view, pointsOf(scene, selected), { class: "selected" }), ...glows, ...faults];
}
