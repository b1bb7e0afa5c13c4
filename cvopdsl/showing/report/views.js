// The parts of the page that show one choice. Users' text is only ever set as textContent.

const SHOWN_ENTRIES = 60; // of a larger variable, only so many of the largest entries are listed
const SHOWN_CELLS = 1000; // a matrix of at most so many entries is shown whole, as a table

const byId = (id) => document.getElementById(id);

function element(tag, className = "", ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function unpacked(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Float64Array(bytes.buffer);
}

// A number with the digits to tell apart values that range over `span`.
function shown(value, span) {
  const decimals = 3 - Math.floor(Math.log10(span || 1));
  const rounded = Math.abs(value) < 0.5 * 10 ** -decimals ? 0 : value;
  if (decimals <= 8 && Math.abs(value) < 1e12) return rounded.toFixed(Math.max(decimals, 0));
  return rounded ? rounded.toExponential(Math.min(3 + Math.max(0, Math.log10(Math.abs(value) / span)), 12)) : "0";
}

function entryLabel({ shape, labels }, position) {
  const parts = [];
  for (let axis = shape.length - 1, rest = position; axis >= 0; rest = Math.floor(rest / shape[axis--])) {
    parts.unshift(labels[axis]?.[rest % shape[axis]] ?? (rest % shape[axis]) + 1);
  }
  return parts.join(",");
}

function entryName(variable, position) {
  return variable.shape.length ? `${variable.name}[${entryLabel(variable, position)}]` : variable.name;
}

function nested(values, [length, ...rest]) {
  if (length === undefined) return values[0];
  const step = values.length / length;
  return Array.from({ length }, (_, k) => nested(values.subarray(k * step, (k + 1) * step), rest));
}

function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(element("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// The entries of one variable, as bars or shades on the scale of all its stored values.
class VariableView {
  constructor(variable, start, decisions, width, points) {
    this.size = sizeOf(variable);
    Object.assign(this, { variable, start, low: 0, high: 0 });
    for (let row = 0; row < points; row++) {
      for (const value of this.of(decisions.subarray(row * width))) {
        this.low = Math.min(this.low, value);
        this.high = Math.max(this.high, value);
      }
    }
    this.isTable = variable.shape.length >= 2 && this.size <= SHOWN_CELLS;
    this.isAbridged = !this.isTable && this.size > SHOWN_ENTRIES;
    const remark = this.isAbridged ? `the ${SHOWN_ENTRIES} largest of ${this.size} entries` : "";
    this.list = element("div", this.isTable ? "matrix" : "entries");
    const heading = variable.shape.length ? [element("h3", "", variable.name, element("small", "", remark))] : [];
    byId("variables").append(...heading, this.list);
  }

  of(decision) {
    return decision.subarray(this.start, this.start + this.size);
  }

  show(decision) {
    const values = this.of(decision);
    let positions = [...values.keys()];
    if (this.isAbridged) {
      positions.sort((a, b) => Math.abs(values[b]) - Math.abs(values[a]));
      positions = positions.slice(0, SHOWN_ENTRIES).sort((a, b) => a - b);
    }
    const low = Math.min(this.low, ...positions.map((k) => values[k]));
    const high = Math.max(this.high, ...positions.map((k) => values[k]));
    const span = high - low || 1;
    const nodes = this.isTable ? [this.table(values, span)] : positions.map((k) => this.entry(k, values[k], low, span));
    this.list.replaceChildren(...nodes);
  }

  text(value, span) {
    return this.variable.whole ? String(value) : shown(value, span);
  }

  table(values, span) {
    const { shape, labels } = this.variable;
    const across = shape.at(-1);
    const headings = Array.from({ length: across }, (_, k) => element("th", "", labels.at(-1)?.[k] ?? k + 1));
    const cell = (value) => {
      const made = element("td", "", this.text(value, span));
      made.style.background = `rgb(${value < 0 ? "242 165 65" : "47 130 190"} / ${(0.55 * Math.abs(value)) / span})`;
      return made;
    };
    const body = nested(values, [this.size / across || 0, across]).map((row, k) =>
      element("tr", "", element("th", "", entryLabel({ shape: shape.slice(0, -1), labels }, k)), ...row.map(cell)),
    );
    return element("table", "", element("tr", "", element("th"), ...headings), ...body);
  }

  entry(position, value, low, span) {
    const name = entryLabel(this.variable, position) || this.variable.name;
    const label = Object.assign(element("span", "label", name), { title: name });
    const bar = element("span", "bar");
    bar.style.left = `${(100 * (Math.min(value, 0) - low)) / span}%`;
    bar.style.width = `${(100 * Math.abs(value)) / span}%`;
    const text = this.text(value, span);
    const cells = [label, element("span", "track", bar), element("span", "value", text)];
    return element("div", Number(text) ? "entry" : "entry zero", ...cells);
  }
}

// One objective's slider, box and lock. Its slider runs from the best z to the worst.
class SliderView {
  constructor(objective, [best, worst], onMove, onRelease, onLock) {
    const node = byId("slider").content.cloneNode(true);
    const [box, lock, range] = node.querySelectorAll("input");
    Object.assign(this, { objective, box, lock, range });
    Object.assign(node.querySelector(".name"), { textContent: objective.name, title: objective.name });
    node.querySelector(".sense").textContent = objective.sense;
    const ends = node.querySelectorAll(".ends span");
    ends[0].textContent = `best ${this.text(best)}`;
    ends[1].textContent = `worst ${this.text(worst)}`;
    Object.assign(range, { min: best, max: worst, ariaLabel: objective.name });
    box.ariaLabel = `value of ${objective.name}`;
    for (const input of [box, lock, range]) input.disabled = worst - best < REACHED;
    let byKey = false;
    range.addEventListener("keydown", () => (byKey = true));
    range.addEventListener("pointerdown", () => (byKey = false));
    range.addEventListener("input", () => onMove(range.valueAsNumber, byKey));
    range.addEventListener("change", onRelease);
    box.addEventListener("change", () => {
      onMove((box.valueAsNumber - objective.origin) / objective.unit);
      onRelease();
    });
    lock.addEventListener("change", () => onLock(lock.checked));
    byId("sliders").append(node);
  }

  value(z) {
    return this.objective.origin + this.objective.unit * z;
  }

  text(z) {
    return shown(this.value(z), Math.abs(this.objective.unit));
  }

  show(z) {
    this.range.value = z;
    this.box.value = this.text(z);
  }
}

// A number that has no range to go by; a dash if it has no value.
function figure(value) {
  return Number.isFinite(value) ? shown(value, Math.abs(value)) : "–";
}

function sizeOf({ shape }) {
  return shape.reduce((product, length) => product * length, 1);
}

// A variable whose entries are shares of a whole, as one stacked bar.
class CompositionView {
  constructor(view, colours) {
    const { names, rest } = view.variable.composition;
    Object.assign(this, view.variable.composition, { view });
    this.colours = names.map((_, k) => (rest && k === names.length - 1 ? "#b4bec8" : colours[k]));
  }

  shares(decision) {
    const amounts = this.names.map(() => 0);
    this.view.of(decision).forEach((value, k) => this.parts[k] >= 0 && (amounts[this.parts[k]] += Math.max(value, 0)));
    const total = amounts.reduce((sum, amount) => sum + amount, 0) || 1;
    return amounts.map((amount) => amount / total);
  }

  painted(className, k) {
    const made = element("span", className);
    made.style.background = this.colours[k];
    return made;
  }

  caption(k, share) {
    return `${this.names[k]} ${(100 * share).toFixed(1)}%`;
  }

  bar(decision) {
    const pieces = this.shares(decision).map((share, k) => {
      const piece = Object.assign(this.painted("", k), { title: this.caption(k, share) });
      piece.style.width = `${100 * share}%`;
      return piece;
    });
    return element("div", "stack", ...pieces);
  }

  nodes(decision) {
    const keys = this.shares(decision).flatMap((share, k) =>
      share < 0.0005 ? [] : [element("span", "key", this.painted("swatch", k), this.caption(k, share))],
    );
    return [element("h3", "", this.title, element("small", "", "as shares")), this.bar(decision), element("div", "keys", ...keys)];
  }
}
