// Commands go to Python one at a time. So each answer has a known cause, and a kernel that is gone is noticed.

const PATIENCE_MS = 5000;

export class Kernel {
  /** @param {Model} model @param {() => void} changed It hears when `waiting` or `silent` changes with no answer. */
  constructor(model, changed) {
    this.model = model;
    this.changed = changed;
    /** @type {{ action: string, values: any, from?: HTMLElement }[]} The first has been sent. */
    this.waiting = [];
    this.silent = false;
    this.turn = model.get("_panel").turn;
    this.timer = 0;
  }

  /** @type {Send} */
  send = (action, values = {}, from = undefined) => {
    if (from) from.dataset.sent = "yes";
    if (this.waiting.push({ action, values, from }) === 1) this.next();
    this.changed();
  };

  next() {
    clearTimeout(this.timer);
    if (!this.waiting.length) return;
    const { action, values } = this.waiting[0];
    try {
      this.model.send({ action, values: typeof values === "function" ? values() : values });
      this.timer = setTimeout(this.giveUp, PATIENCE_MS);
    } catch {
      this.giveUp(); // JupyterLab has closed the line
    }
  }

  /** A kernel that is only busy gets the other commands too, and answers when it is free. */
  giveUp = () => {
    this.silent = true;
    while (this.take()) this.next();
    this.changed();
  };

  take() {
    const command = this.waiting.shift();
    if (command?.from && !this.waiting.some(({ from }) => from === command.from)) delete command.from.dataset.sent;
    return command;
  }

  /**
   * Take in a new panel. `show` is told if it answers a command, and the control which that came from.
   * @param {(isAnswer: boolean, from?: HTMLElement) => void} show
   */
  hear(show) {
    const { turn } = this.model.get("_panel");
    if (turn === this.turn) return show(false);
    [this.turn, this.silent] = [turn, false];
    show(true, this.take()?.from);
    this.next();
  }
}
