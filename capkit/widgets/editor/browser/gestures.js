// The mouse on the drawing. Each gesture ends in one command to Python.

import { polyline } from "./drawing.js";
import { apart, segmentAt, snapped, subjectAt } from "./picking.js";
/** @import { View } from "./view.js" */

const DRAG_PX = 5;

/** The key, the label and the hint of each tool. @type {Record<string, [string, string, string]>} */
export const TOOLS = {
  select: ["v", "Select", "Click to select. Drag a signal, joint or switch to move it, and anything else to pan."],
  line: ["l", "Line", "Drag a straight line, or click each corner. It ends on a line, or with a second click."],
  flyover: ["f", "Flyover", "Draw as with Line. It passes over the lines that it crosses."],
  signal: ["s", "Signal", "Click a line to put a signal there."],
  joint: ["j", "Joint", "Click a line to divide its cell there."],
  erase: ["e", "Erase", "Click a line, a signal or a joint."],
};

export class Gestures {
  /** @param {View} view @param {SVGGElement} layer @param {() => Scene} scene @param {Send} send */
  constructor(view, layer, scene, send) {
    this.view = view;
    this.layer = layer;
    this.scene = scene;
    this.send = send;
    this.tool = "select";
    /** @type {Point[]} The line so far. */
    this.corners = [];
    /** @type {Point} Where the pointer is, or the keyboard's cursor. */
    this.cursor = [0, 0];
    /** @type {{ from: Point, last: Point, moved: boolean, pans: boolean, node?: Subject } | undefined} */
    this.press = undefined;
    view.canvas.addEventListener("pointerdown", (event) => this.down(event));
    view.canvas.addEventListener("pointermove", (event) => this.move(view.pixelsOf(event)));
    view.canvas.addEventListener("pointerup", (event) => this.up(view.pixelsOf(event)));
    view.canvas.addEventListener("pointercancel", () => this.cancel());
    view.canvas.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
  }

  get draws() {
    return this.tool === "line" || this.tool === "flyover";
  }

  /** Until the drawing is clicked, the wheel scrolls the notebook. @param {WheelEvent} event */
  wheel(event) {
    if (document.activeElement !== this.view.canvas && !event.ctrlKey) return;
    event.preventDefault();
    this.view.zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, this.view.pixelsOf(event));
  }

  /** @param {PointerEvent} event */
  down(event) {
    if (event.button > 1) return;
    const from = this.view.pixelsOf(event);
    const subject = this.tool === "select" ? subjectAt(this.scene(), this.view, from) : undefined;
    const node = subject?.what === "node" ? subject : undefined;
    this.press = { from, last: from, moved: false, node, pans: !!event.button || event.shiftKey || !(this.draws || node) };
    this.view.canvas.setPointerCapture(event.pointerId);
    this.view.canvas.focus({ preventScroll: true });
  }

  /** @param {Point} pixels */
  move(pixels) {
    const { press, view } = this;
    if (press && !press.moved && apart(press.from, pixels) > DRAG_PX) {
      press.moved = true;
      if (this.draws && !press.pans && !this.corners.length) this.corners = [snapped(this.scene(), view, press.from)];
    }
    if (press?.moved && press.pans) {
      view.pan(pixels[0] - press.last[0], pixels[1] - press.last[1]);
      press.last = pixels;
    } else if (this.draws || press?.moved) {
      this.show(snapped(this.scene(), view, pixels));
    }
  }

  /** @param {Point} pixels */
  up(pixels) {
    const { press } = this;
    this.press = undefined;
    if (press && !press.moved) this.click(pixels);
    else if (press && !press.pans) {
      if (press.node) this.send("move", { name: press.node.name, point: this.cursor });
      else this.corners.push(this.cursor);
      this.finish();
    }
  }

  /** @param {Point} pixels */
  click(pixels) {
    const [scene, { view, tool }] = [this.scene(), this];
    const subject = subjectAt(scene, view, pixels);
    const link = segmentAt(scene, view, pixels)?.link;
    if (this.draws) {
      const point = snapped(scene, view, pixels);
      const again = this.corners.some((corner) => apart(corner, point) < 1e-6);
      if (!again) this.corners.push(point);
      if (again || (link && this.corners.length > 1)) this.finish();
      else this.show(point);
    } else if (tool === "select") this.send("select", subject);
    else if (tool === "erase") subject && this.send("set", { ...subject, key: "delete" });
    else if (link) this.send("put", { kind: tool, name: link.name, point: view.fromPixels(pixels) });
  }

  finish() {
    if (this.corners.length > 1) this.send("draw", { points: this.corners, flyover: this.tool === "flyover" });
    this.cancel();
  }

  cancel() {
    this.corners = [];
    this.press = undefined;
    this.layer.replaceChildren();
  }

  /** @param {Point} cursor */
  show(cursor) {
    this.cursor = cursor;
    this.layer.replaceChildren(
      polyline(this.view, [...this.corners, cursor], { class: "preview" }),
      polyline(this.view, [cursor], { class: "cursor" }),
    );
  }
}
