// What stands around the drawing: the selection's properties, the schemes, the traffic and the answer.

import { button, html } from "./dom.js";

/** Send what has been typed into a field, if anything. @param {Element | null} input */
export function commit(input) {
  input?.dispatchEvent(new Event("commit"));
}

/** Take back what has been typed into a field. False if there was nothing. @param {Element | null} input */
export function untype(input) {
  if (!(input instanceof HTMLInputElement && input.dataset.typing)) return false;
  delete input.dataset.typing;
  input.value = input.defaultValue;
  return true;
}

/** @param {Field} field @param {Subject} subject @param {Send} send */
function control({ key, label, kind, value, options, assumed }, { what, name }, send) {
  const shared = {
    "data-key": `${what} ${key}`,
    "data-subject": JSON.stringify({ what, name }),
    "aria-label": label,
    class: assumed ? `${kind} assumed` : kind,
  };
  // The subject is read as the command leaves, since the command before may have renamed it.
  /** @param {HTMLElement} from @param {unknown} given */
  const set = (from, given) => send("set", () => ({ ...JSON.parse(from.dataset.subject ?? ""), key, value: given }), from);
  // After a row has gone, a double click would find the next one's button.
  if (kind === "action") return button(label, (e) => (e.detail < 2 || key === "add") && set(e.target, null), shared);
  if (kind === "check") {
    return html("input", { ...shared, type: "checkbox", checked: !!value, change: (e) => set(e.target, e.target.checked) });
  }
  if (kind === "choice") {
    const choices = options.map(([own, text]) => html("option", { value: own, selected: own === value }, text));
    return html("select", { ...shared, value: String(value), change: (e) => set(e.target, e.target.value) }, ...choices);
  }
  return html("input", {
    ...shared,
    type: "text",
    title: String(value ?? ""), // in case it is longer than its box
    value: String(value ?? ""),
    input: ({ target }) => (target.dataset.typing = "yes"),
    blur: ({ target }) => commit(target),
    keydown: ({ key, target }) => (key === "Enter" ? commit(target) : key === "Escape" && untype(target)),
    commit({ target }) {
      if (target.dataset.typing && target.value !== target.defaultValue) set(target, target.value);
      delete target.dataset.typing;
    },
  });
}

/** @param {string} key @param {string} label @param {Field["kind"]} kind @param {Field["value"]} value @returns {Field} */
function field(key, label, kind, value = null) {
  return { key, label, kind, value, options: [], assumed: false };
}

/** @param {Panel} panel @param {Send} send */
export function propertiesForm({ form }, send) {
  const rows = form.fields.map((own) => {
    const made = control(own, form, send);
    return own.kind === "action" ? made : html("label", { "data-key": own.key }, own.label, made);
  });
  return [html("b", {}, form.title), html("i", {}, form.note), ...rows];
}

/** @param {Panel} panel @param {Send} send */
export function schemesBar({ schemes, scheme, only }, send) {
  const subject = { what: "scheme", name: scheme };
  const tabs = schemes.map(([name, colour]) => {
    const attributes = { "aria-pressed": String(name === scheme), "data-key": "tab", class: "scheme", style: `--ink: ${colour}` };
    return button(name, () => send("view", { scheme: name }), attributes);
  });
  const add = control(field("add", "New scheme", "text"), subject, send);
  add.setAttribute("placeholder", "New scheme");
  if (schemes.length < 2) return [...tabs, add];
  const change = (/** @type {any} */ { target }) => send("view", { only: target.checked }, target);
  return [
    ...tabs,
    add,
    html("label", {}, html("input", { type: "checkbox", "data-key": "only", checked: only, change }), "Change this scheme only"),
    html("label", {}, "Rename", control(field("name", "Scheme name", "text", scheme), subject, send)),
    control(field("delete", "Remove scheme", "action"), subject, send),
  ];
}

/** @param {Panel} panel @param {Send} send */
export function trafficTable({ traffic, trains }, send) {
  /** @param {Field[]} fields */
  const heads = (fields) => fields.map((own) => html("th", {}, own.kind === "action" ? "" : own.label));
  const rows = traffic.flatMap(({ name, fields, stops }) => {
    /** @param {Field} own */
    const cell = (own) => html("td", {}, control(own, { what: "type", name }, send));
    const [blank, remove] = [() => html("td"), fields.slice(-1)];
    return stops.map((stop, i) =>
      html("tr", {}, ...fields.slice(0, -1).map(i ? blank : cell), ...stop.map(cell), ...remove.map(i ? blank : cell)),
    );
  });
  const first = traffic[0] ? [...traffic[0].fields.slice(0, -1), ...traffic[0].stops[0]] : [];
  const actions = [field("add", "Add a train type", "action")];
  if (!trains) actions.push(field("assume", "Assume some traffic", "action"));
  return [
    html("table", {}, html("tr", {}, ...heads(first)), ...rows),
    ...actions.map((own) => control(own, { what: "type", name: null }, send)),
  ];
}

/** @param {Finding} finding @param {string[]} doubts @param {(subject: Subject) => void} select */
export function answerText({ state, brief, faults }, doubts, select) {
  const distinct = new Map(faults.map((fault) => [fault.text, fault])).values();
  const rendered = html("div", { "data-key": "brief" });
  rendered.innerHTML = brief;  // Python's one renderer has escaped every name.
  return [
    ...[...distinct].map((fault) => button(fault.text, () => select(fault), { class: "problem" })),
    html("i", { class: brief ? "beside" : "" }, state),
    ...doubts.map((doubt) => html("p", { class: "doubt" }, `Check: ${doubt}`)),
    rendered,
  ];
}

/** What floats over the drawing, so that nothing moves under a click. @param {Panel} panel @param {Send} send */
export function notices({ message, taken, left }, /** @type {string} */ typedPath, send) {
  const made = message ? [html("p", { class: "message", role: "status" }, message)] : [];
  if (taken === typedPath.trim()) {
    const replace = button(`Replace "${taken}"`, () => send("save", { path: taken, overwrite: true }));
    made.push(html("p", { "data-key": "taken", role: "alert" }, `Not saved: "${taken}" is taken. `, replace));
  }
  if (left.length) {
    const when = new Date(1000 * left[left.length - 1]).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    const choices = [true, false].map((wanted) => button(wanted ? "Recover" : "Discard", () => send("recover", { wanted })));
    made.push(html("p", { "data-key": "left" }, `This station has unsaved changes from ${when}. `, ...choices));
  }
  return made;
}
