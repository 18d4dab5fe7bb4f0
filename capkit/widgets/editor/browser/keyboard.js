// The keyboard on the drawing. The arrows move a cursor and the space bar clicks, so every tool works with no mouse.

import { commit, untype } from "./forms.js";
import { TOOLS } from "./gestures.js";
/** @import { Gestures } from "./gestures.js" */

/** @type {Record<string, Point>} */
const ARROWS = { arrowleft: [-1, 0], arrowright: [1, 0], arrowup: [0, 1], arrowdown: [0, -1] };

export const KEYS =
  "Arrows move the cursor and Space clicks. Enter ends a line, Escape drops it. M moves the selection to the cursor. " +
  "N and P select the next and the previous element, A the next assumption. + − 0 zoom. Shift and arrows pan.";

/**
 * @typedef {object} Actions
 * @property {(tool: string) => void} choose
 * @property {(by: number, assumedOnly?: boolean) => void} step
 * @property {() => void} fit
 */

/** @param {KeyboardEvent} event @param {Gestures} gestures @param {Subject} selected @param {Actions} actions */
export function onKey(event, gestures, { what, name }, actions) {
  const { view, send, cursor } = gestures;
  const key = event.key.toLowerCase();
  const erase = () => (what === "node" || what === "link") && send("set", { what, name, key: "delete" });
  /** @param {Point} way */
  const arrow = ([right, up]) => {
    if (event.shiftKey) return view.pan(-60 * right, 60 * up);
    const [x, y] = view.grid.map((step, i) => Math.round(cursor[i] / step));
    gestures.show([(x + right) * view.grid[0], (y + up) * view.grid[1]]);
    view.reveal(gestures.cursor);
  };
  /** @type {Record<string, () => void>} */
  const alone = {
    ...Object.fromEntries(Object.entries(TOOLS).map(([tool, [own]]) => [own, () => actions.choose(tool)])),
    ...Object.fromEntries(Object.entries(ARROWS).map(([own, way]) => [own, () => arrow(way)])),
    " ": () => gestures.click(view.toPixels(cursor)),
    enter: () => gestures.finish(),
    escape: () => (gestures.corners.length ? gestures.cancel() : actions.choose("select")),
    delete: erase,
    backspace: erase,
    m: () => what === "node" && send("move", { name, point: cursor }),
    n: () => actions.step(1),
    p: () => actions.step(-1),
    a: () => actions.step(1, true),
    "+": () => view.zoom(1.4),
    "=": () => view.zoom(1.4),
    "-": () => view.zoom(1 / 1.4),
    0: actions.fit,
  };
  if (!event.ctrlKey && !event.metaKey) act(event, alone[key]);
}

/** Undo, redo and save, wherever the focus is. @param {KeyboardEvent} event @param {Send} send @param {() => void} save */
export function onShortcut(event, send, save) {
  const focused = /** @type {Element} */ (event.target);
  /** @param {() => void} action */
  const afterTyping = (action) => () => (commit(focused), action());
  const redo = afterTyping(() => send("redo"));
  /** @type {Record<string, () => void>} */
  const actions = { z: event.shiftKey ? redo : () => untype(focused) || send("undo"), y: redo, s: afterTyping(save) };
  if (event.ctrlKey || event.metaKey) act(event, actions[event.key.toLowerCase()]);
}

/** @param {KeyboardEvent} event @param {(() => void) | undefined} action */
function act(event, action) {
  if (!action) return;
  event.preventDefault();
  event.stopPropagation();
  action();
}
