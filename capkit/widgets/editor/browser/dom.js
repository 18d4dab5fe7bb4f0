// Making elements. Children are elements or text, never markup, so a name is always shown as it was typed.

/** What each element was last made with. Its listeners are looked up here, so a refill can change them. */
const MADE_WITH = /** @type {WeakMap<Element, Attributes>} */ (new WeakMap());

/**
 * @template {Element} Made
 * @param {Made} element @param {Attributes} attributes @param {(Node | string)[]} children
 */
function filled(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(key, listen);
    else if (value === false) element.removeAttribute(key);
    else element.setAttribute(key, value === true ? "" : String(value));
  }
  MADE_WITH.set(element, attributes);
  element.append(...children);
  return element;
}

/** @param {Event} event */
function listen(event) {
  const listener = MADE_WITH.get(/** @type {Element} */ (event.currentTarget))?.[event.type];
  if (typeof listener === "function") listener(event);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {(Node | string)[]} children
 */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {(Node | string)[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} label @param {(event: any) => void} click @param {Attributes} attributes */
export function button(label, click, attributes = {}) {
  return html("button", { type: "button", "data-key": label, click, ...attributes }, label);
}

/**
 * Make an element's children like these. A child of the same tag and `data-key` is changed in place, so the focus,
 * the caret, an open list and a click that has begun are not lost.
 * @param {Element} parent @param {(Node | string)[]} children
 */
export function refill(parent, children) {
  const key = (/** @type {Node} */ node) => `${node.nodeName} ${node instanceof HTMLElement && node.dataset.key}`;
  const spare = new Set(parent.childNodes);
  const wanted = children.map((child) => {
    const made = typeof child === "string" ? new Text(child) : child;
    const old = [...spare].find((node) => key(node) === key(made));
    if (!old) return made;
    spare.delete(old);
    update(old, made);
    return old;
  });
  spare.forEach((node) => node.remove());
  wanted.forEach((node, i) => parent.childNodes[i] === node || parent.insertBefore(node, parent.childNodes[i] ?? null));
}

/** A control keeps its value while that is being typed, or is on its way to Python. @param {Node} old @param {Node} made */
function update(old, made) {
  if (!(old instanceof HTMLElement && made instanceof HTMLElement)) {
    if (old.nodeValue !== made.nodeValue) old.nodeValue = made.nodeValue;
    return;
  }
  const attributes = MADE_WITH.get(made) ?? {};
  filled(old, attributes, []);
  refill(old, [...made.childNodes]);
  if (old.dataset.typing || old.dataset.sent || !("value" in attributes || "checked" in attributes)) return;
  const control = /** @type {HTMLInputElement} */ (old);
  if ("checked" in attributes) control.checked = !!attributes.checked;
  else if (control.value !== attributes.value) control.value = String(attributes.value);
}
