// The editor's page: it puts the parts together and keeps them in step with Python.

import { button, html, refill, svg } from "./dom.js";
import { drawMarks, drawStation, isLabelCut, labelRoom } from "./drawing.js";
import { answerText, notices, propertiesForm, schemesBar, trafficTable } from "./forms.js";
import { Gestures, TOOLS } from "./gestures.js";
import { Kernel } from "./kernel.js";
import { KEYS, onKey, onShortcut } from "./keyboard.js";
import { pointsOf } from "./picking.js";
import { View } from "./view.js";

const LEGEND = "Orange: share of the time held. Violet: assumed. A scheme's colour: in that scheme only.";
const CUT_OFF =
  "Cut off: the kernel does not answer, so nothing is changed or saved. If it was restarted, run the cell again " +
  "to recover unsaved changes.";

/** @param {{ model: Model, el: HTMLElement }} context */
function render({ model, el }) {
  const kernel = new Kernel(model, () => showStatus(kernel.silent));
  const { send } = kernel;
  const scene = () => model.get("_scene");
  const panel = () => model.get("_panel");
  const [marks, station, preview] = [svg("g"), svg("g"), svg("g")];
  const world = svg("g", { class: "world" }, marks, station, preview);
  const canvas = svg("svg", { tabindex: 0, role: "application", "aria-label": `Track diagram. ${KEYS}` }, world);
  const view = new View(canvas, world);
  const gestures = new Gestures(view, preview, scene, send);
  const part = (/** @type {string} */ name) => html("div", { class: name });
  const [tools, schemes, reviewing, form, hint] = ["bar", "bar", "bar", "form", "hint"].map(part);
  const [floating, answer, traffic] = ["notices", "answer", "traffic"].map(part);
  const path = html("input", { type: "text", "aria-label": "Save as", input: () => showStatus() });
  const [status, refusal] = [html("span", { role: "status" }), html("div", { class: "refusal", role: "alert", hidden: true })];
  const [trafficTitle, assumptions] = [html("summary"), html("ul")];
  const trafficBox = html("details", {}, trafficTitle, traffic);
  const assumptionsBox = html("details", {}, html("summary", {}, "What the import assumed throughout"), assumptions);

  /** @param {Subject} subject */
  function select({ what, name }) {
    pointsOf(scene(), { what, name }).forEach((point) => view.reveal(point));
    if (what !== "type") return send("select", { what, name });
    trafficBox.open = true;
    trafficBox.scrollIntoView({ block: "nearest" });
  }

  /** What can be selected, in the order of the drawing. @param {number} by */
  function elements(by) {
    const drawn = [
      ...scene().nodes.map((node) => ({ ...node, what: "node" })),
      ...scene().links.flatMap((link) => (link.ghost ? [] : [{ ...link, what: "link", at: link.points[0] }])),
    ].sort((a, b) => by * (a.at[0] - b.at[0] || b.at[1] - a.at[1] || b.what.localeCompare(a.what)));
    return [{ what: "signalling", name: "", assumed: panel().assumedSignalling }, ...drawn];
  }

  const actions = {
    fit: () => view.fit(scene().links.flatMap((link) => link.points), labelRoom(station)),
    save: () => send("save", { path: path.value }, path),
    choose(/** @type {string} */ tool) {
      gestures.tool = canvas.dataset.tool = tool;
      gestures.cancel();
      showTools();
      canvas.focus({ preventScroll: true });
    },
    step(/** @type {number} */ by, assumedOnly = false) {
      const every = elements(by);
      const now = every.findIndex(({ what, name }) => what === panel().form.what && name === panel().form.name);
      const next = [...every.slice(now + 1), ...every].find((item) => item.assumed || !assumedOnly);
      if (next) select(next);
    },
  };

  function showTools() {
    const { undo, redo, form } = panel();
    const assumed = elements(1).filter((item) => item.assumed).length;
    refill(tools, [
      ...Object.entries(TOOLS).map(([tool, [key, label]]) => {
        const attributes = { "aria-pressed": String(tool === gestures.tool), title: `Key: ${key.toUpperCase()}` };
        return button(label, () => actions.choose(tool), attributes);
      }),
      button("Undo", () => send("undo"), { disabled: !undo, class: "apart", title: "Ctrl+Z" }),
      button("Redo", () => send("redo"), { disabled: !redo, title: "Ctrl+Y" }),
      button("−", () => view.zoom(1 / 1.4), { class: "apart", "aria-label": "Zoom out" }),
      button("+", () => view.zoom(1.4), { "aria-label": "Zoom in" }),
      button("Fit", actions.fit),
    ]);
    refill(reviewing, [
      button(`Review ${assumed} assumed`, () => actions.step(1, true), { hidden: !assumed, class: "review", "data-key": "review" }),
      button("Signalling", () => select({ what: form.what === "signalling" ? "case" : "signalling", name: "" }), {
        "aria-pressed": String(form.what === "signalling"),
      }),
    ]);
    hint.replaceChildren(TOOLS[gestures.tool][2], " ", LEGEND);
  }

  /** A save is reported only while it is the last word, and the kernel is known to be there. */
  function showStatus(isUrgent = false) {
    const { unsaved, saved = "" } = panel();
    const done = kernel.silent || kernel.waiting.length || unsaved ? "" : saved;
    status.textContent = status.title = kernel.silent ? "Cut off" : unsaved ? "● Unsaved" : done;
    status.className = done ? "status saved" : "status";
    refill(floating, kernel.silent ? [html("p", { class: "cut-off", role: "alert" }, CUT_OFF)] : notices(panel(), path.value, send));
    // The planner may be far down, in the traffic table.
    if (isUrgent && root.contains(document.activeElement)) floating.scrollIntoView({ block: "nearest" });
  }

  /** Under the control that it is about, or else on the drawing. @param {string} text @param {HTMLElement} [from] */
  function refuse(text, from) {
    const control = from?.isConnected ? from : undefined;
    (control ?? canvas).scrollIntoView({ block: "nearest" });
    Object.assign(refusal, { textContent: text, hidden: false });
    const [box, whole] = [(control ?? canvas).getBoundingClientRect(), root.getBoundingClientRect()];
    const below = control && box.bottom + refusal.offsetHeight + 40 < Math.min(whole.bottom, innerHeight);
    const top = !control ? box.top + 6 : below ? box.bottom + 3 : box.top - refusal.offsetHeight - 3;
    refusal.style.top = `${top - whole.top}px`;
    refusal.style.left = `${Math.max(0, Math.min(box.left, whole.right - refusal.offsetWidth - 6) - whole.left)}px`;
    control?.setAttribute("aria-invalid", "true");
  }

  function dismiss() {
    refusal.hidden = true;
    root.querySelectorAll("[aria-invalid]").forEach((control) => control.removeAttribute("aria-invalid"));
  }

  /** @param {boolean} isAnswer @param {HTMLElement} [from] */
  function showPanel(isAnswer, from) {
    const hadFocus = root.contains(document.activeElement);
    showTools();
    refill(schemes, schemesBar(panel(), send));
    refill(form, propertiesForm(panel(), send));
    refill(traffic, trafficTable(panel(), send));
    refill(assumptions, panel().assumptions.map((text) => html("li", {}, text)));
    assumptionsBox.hidden = !panel().assumptions.length;
    trafficTitle.textContent = panel().trafficTitle;
    trafficBox.open ||= !panel().trains && scene().links.length > 0;
    path.defaultValue = panel().path; // it shows until the planner types another
    showStatus(from === path && !!(panel().taken || panel().message));
    showFinding();
    if (isAnswer && panel().refusal) refuse(panel().refusal ?? "", from);
    // A button that has gone, or is disabled, would leave the keys to the notebook.
    const focused = document.activeElement;
    if (hadFocus && (!root.contains(focused) || focused?.matches(":disabled"))) canvas.focus({ preventScroll: true });
  }

  function showMarks() {
    marks.replaceChildren(...drawMarks(scene(), view, model.get("_finding"), panel().form));
  }

  function showScene() {
    view.grid = scene().grid;
    station.replaceChildren(...drawStation(scene(), view));
    if (isLabelCut(station, canvas)) actions.fit();
  }

  function showFinding() {
    refill(answer, answerText(model.get("_finding"), panel().doubts, select));
    showMarks();
  }

  canvas.addEventListener("keydown", (event) => onKey(event, gestures, panel().form, actions));
  path.addEventListener("keydown", (event) => event.key === "Enter" && actions.save());
  const root = html(
    "div",
    {
      class: "capkit-editor tex2jax_ignore mathjax_ignore",
      "data-lm-suppress-shortcuts": "true",
      tabindex: -1,
      keydown: (event) => onShortcut(event, send, actions.save),
    },
    html("div", { class: "top" }, tools, html("div", { class: "bar" }, status, path, button("Save", actions.save))),
    html("div", { class: "top" }, schemes, reviewing),
    html("div", { class: "middle" }, canvas, form, floating),
    answer,
    hint,
    trafficBox,
    assumptionsBox,
    html("details", {}, html("summary", {}, "Keyboard"), KEYS),
    refusal,
  );
  for (const event of ["pointerdown", "keydown"]) root.addEventListener(event, dismiss, { capture: true });
  el.replaceChildren(root);

  const listeners = Object.entries({
    "change:_scene": showScene,
    "change:_panel": () => kernel.hear(showPanel),
    "change:_finding": showFinding,
    comm_live_update: kernel.giveUp, // JupyterLab's word that the kernel has gone
  });
  listeners.forEach(([event, listener]) => model.on(event, listener));
  showScene();
  showPanel(false);
  // The drawing has no size until it is on the page.
  const sized = new ResizeObserver(() => canvas.clientWidth && (actions.fit(), sized.disconnect()));
  sized.observe(root);
  if (!scene().links.length) actions.choose("line");
  return () => listeners.forEach(([event, listener]) => model.off(event, listener));
}

export default { render };
