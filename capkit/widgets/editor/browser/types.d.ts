/** What Python sends (see scene.py), and what it takes back (see widget.py). */

type Point = [number, number];

interface SceneLink {
  name: string;
  ends: [string, string];
  points: Point[];
  length: number;
  track: string;
  platform: boolean;
  arrow: number;
  ghost: boolean;
  colour: string;
  assumed: boolean;
  note: string;
}

interface SceneNode {
  name: string;
  kind: string;
  at: Point;
  toward: Point[];
  colour: string;
  assumed: boolean;
  distant: number | null;
  stop: number | null;
  note: string;
}

interface Scene {
  links: SceneLink[];
  nodes: SceneNode[];
  bridges: { at: Point; over: string }[];
  grid: Point;
}

interface Field {
  key: string;
  label: string;
  kind: "text" | "number" | "check" | "choice" | "action";
  value: string | number | boolean | null;
  options: [string, string][];
  assumed: boolean;
}

/** A node or a link by its name, a bridge by its point, a type or a scheme, the signalling, or the case. */
interface Subject {
  what: string;
  name: string | Point | null;
}

interface Panel {
  form: Subject & { title: string; note: string; fields: Field[] };
  schemes: [string, string][];
  scheme: string | null;
  only: boolean;
  undo: boolean;
  redo: boolean;
  assumedSignalling: boolean;
  doubts: string[];
  assumptions: string[];
  traffic: { name: string; fields: Field[]; stops: Field[][] }[];
  trafficTitle: string;
  trains: number;
  path: string;
  unsaved: boolean;
  /** When each copy of unsaved work was left by an earlier editor, in seconds since 1970. */
  left: number[];
  /** It counts the commands that have been answered. The rest is the answer to the last. */
  turn: number;
  message: string;
  refusal?: string;
  saved?: string;
  taken?: string;
}

interface Finding {
  state: string;
  brief: string;
  faults: (Subject & { text: string })[];
  heat: Record<string, [string, number]>;
}

interface Traits {
  _scene: Scene;
  _panel: Panel;
  _finding: Finding;
}

interface Model {
  get<Key extends keyof Traits>(key: Key): Traits[Key];
  on(event: string, listener: () => void): void;
  off(event: string, listener: () => void): void;
  send(command: object): void;
}

/** `values` may be a function, for what is known only once earlier commands are answered. `from` is the control. */
type Send = (action: string, values?: object | (() => object), from?: HTMLElement) => void;
type Attributes = Record<string, string | number | boolean | ((event: any) => void)>;
