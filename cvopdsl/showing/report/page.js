// The page: sliders choose a mixture, and the decision and the plot follow. Users' text is only ever
// set as textContent.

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
    this.size = variable.shape.reduce((product, length) => product * length, 1);
    Object.assign(this, { variable, start, low: 0, high: 0 });
    for (let row = 0; row < points; row++) {
      for (const value of this.of(decisions.subarray(row * width))) {
        this.low = Math.min(this.low, value);
        this.high = Math.max(this.high, value);
      }
    }
    this.isTable = variable.shape.length === 2 && this.size <= SHOWN_CELLS;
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

  table(values, span) {
    const { shape, labels } = this.variable;
    const headings = (axis) => Array.from({ length: shape[axis] }, (_, k) => element("th", "", labels[axis]?.[k] ?? k + 1));
    const cell = (value) => {
      const made = element("td", "", shown(value, span));
      made.style.background = `rgb(${value < 0 ? "242 165 65" : "47 130 190"} / ${(0.55 * Math.abs(value)) / span})`;
      return made;
    };
    const rows = nested(values, shape);
    const body = headings(0).map((heading, k) => element("tr", "", heading, ...rows[k].map(cell)));
    return element("table", "", element("tr", "", element("th"), ...headings(1)), ...body);
  }

  entry(position, value, low, span) {
    const name = entryLabel(this.variable, position) || this.variable.name;
    const label = Object.assign(element("span", "label", name), { title: name });
    const bar = element("span", "bar");
    bar.style.left = `${(100 * (Math.min(value, 0) - low)) / span}%`;
    bar.style.width = `${(100 * Math.abs(value)) / span}%`;
    const text = shown(value, span);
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
    range.addEventListener("input", () => onMove(range.valueAsNumber));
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

class Explorer {
  constructor(front) {
    const columns = unpacked(front.columns);
    const count = columns.length / front.objectives.length;
    const coordinates = front.objectives.map((_, i) => columns.subarray(i * count, (i + 1) * count));
    const flat = coordinates.map((z, i) => front.objectives[i].flat && !z.subarray(front.points).some(Boolean));
    this.front = front;
    this.surface = new Surface(coordinates, front.points, front.inward, front.pareto, flat);
    this.decisions = unpacked(front.decisions);
    this.width = this.decisions.length / count;
    this.locks = new Map();
    this.sliders = front.objectives.map((_, i) => this.slider(i));
    this.views = this.variableViews();
    this.restart(front.knee);
    byId("knee").addEventListener("click", () => this.restart(front.knee));
    byId("save-json").addEventListener("click", () => download("decision.json", "application/json", this.json()));
    byId("save-csv").addEventListener("click", () => download("decision.csv", "text/csv", this.csv()));
    byId("note").textContent = front.note;
    byId("objectives").hidden = byId("decision").hidden = false;
    if (coordinates.length > 1) this.drawPlot();
  }

  // The slider spans the stored points, and one step along each direction of an unbounded front.
  slider(i) {
    const objective = this.front.objectives[i];
    const steps = this.surface.coordinates[i].subarray(this.front.points);
    const ends = [Math.min(0, ...steps), (objective.flat ? 0 : 1) + Math.max(0, ...steps)];
    const lock = (on) => (on ? this.locks.set(i, this.z[i]) : this.locks.delete(i));
    return new SliderView(objective, ends, (target) => this.move(i, target), () => (this.anchor = null), lock);
  }

  variableViews() {
    let start = 0;
    return this.front.variables.map((variable) => {
      const view = new VariableView(variable, start, this.decisions, this.width, this.front.points);
      start += view.size;
      return view;
    });
  }

  drawPlot() {
    const { objectives, points, shape } = this.front;
    const values = this.surface.coordinates.map((z, i) => z.subarray(0, points).map((v) => this.sliders[i].value(v)));
    const turning = objectives.length > 2 ? "Drag to rotate, and scroll to zoom. " : "";
    byId("plot-hint").textContent = `${turning}Click a point to choose it.`;
    byId("front").hidden = false;
    this.plot = new Plot(byId("plot"), objectives, values, shape, (point) => this.restart([[point, 1]]));
    this.plot.draw(this.values());
    if (objectives.length > 3) byId("axes").append(...[0, 1, 2].map((axis) => this.axisChooser(axis)));
  }

  axisChooser(axis) {
    const select = element("select", "", ...this.front.objectives.map(({ name }) => new Option(name)));
    Object.assign(select, { selectedIndex: axis, ariaLabel: `${"xyz"[axis]} axis` });
    select.addEventListener("change", () => {
      this.plot.axes[axis] = select.selectedIndex;
      this.plot.draw(this.values());
    });
    return select;
  }

  restart(mixture) {
    this.locks.clear();
    this.anchor = null;
    for (const slider of this.sliders) slider.lock.checked = false;
    this.choose(mixture);
    this.explain(false);
  }

  // Every step of one drag starts from where the drag began, so dragging back undoes it.
  move(i, target) {
    this.anchor ??= this.z;
    const mixture = Number.isFinite(target) && this.surface.move(i, target, this.anchor, this.locks);
    this.choose(mixture || this.mixture);
    if (this.locks.has(i)) this.locks.set(i, this.z[i]);
    this.explain(Math.abs(this.z[i] - target) > REACHED);
  }

  explain(blocked) {
    const usual = "Move one objective, and the others follow along the front. A locked one gets no worse.";
    const end = this.locks.size ? "The front goes no further with these locks." : "The front goes no further this way.";
    byId("slider-hint").textContent = blocked ? end : usual;
    byId("slider-hint").classList.toggle("blocked", blocked);
  }

  choose(mixture) {
    this.mixture = mixture;
    this.z = this.surface.at(mixture);
    this.decision = new Float64Array(this.width);
    for (const [column, share] of mixture) {
      for (let k = 0; k < this.width; k++) this.decision[k] += share * this.decisions[column * this.width + k];
    }
    this.sliders.forEach((slider, i) => slider.show(this.z[i]));
    for (const view of this.views) view.show(this.decision);
    this.plot?.mark(this.values());
  }

  values() {
    return this.sliders.map((slider, i) => slider.value(this.z[i]));
  }

  namedValues() {
    return this.values().map((value, i) => [this.front.objectives[i].name, value]);
  }

  json() {
    const variables = this.views.map((view) => [view.variable.name, nested(view.of(this.decision), view.variable.shape)]);
    return JSON.stringify({ objectives: Object.fromEntries(this.namedValues()), variables: Object.fromEntries(variables) });
  }

  // A spreadsheet evaluates a cell that starts with = + - or @, so such a name gets an apostrophe.
  csv() {
    const entries = this.views.flatMap((view) =>
      Array.from(view.of(this.decision), (value, k) => [entryName(view.variable, k), value]),
    );
    const cell = (name) => `"${name.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
    const rows = [...this.namedValues(), ...entries].map(([name, value]) => `${cell(name)},${value}\r\n`);
    return `\ufeffname,value\r\n${rows.join("")}`;
  }
}

function showReport({ title, status, message, facts, source, front }) {
  document.title = byId("title").textContent = title;
  Object.assign(byId("status"), { textContent: status.replace("_", " "), className: status });
  byId("message").textContent = message;
  byId("facts").append(...facts.flatMap(([name, text]) => [element("dt", "", name), element("dd", "", text)]));
  byId("source").textContent = source;
  byId("model").hidden = !source;
  return front && new Explorer(front);
}

const explorer = showReport(JSON.parse(byId("data").textContent));
