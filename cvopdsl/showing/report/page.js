// The page: sliders choose a mixture, and the decision, the plot and the address follow.

const ADDRESS_DELAY = 150; // milliseconds; browsers refuse an address that changes at every step of a drag

// One mixture of the stored solutions. A report does not mix, so between points it is an estimate.
class Choice {
  constructor(mixture, { surface, decisions, width, reported, reportNames, front }) {
    const mixed = (rows, length) => {
      const sum = new Float64Array(length);
      for (const [row, share] of mixture) for (let k = 0; k < length; k++) sum[k] += share * rows[row * length + k];
      return sum;
    };
    Object.assign(this, { mixture, z: surface.at(mixture), decision: mixed(decisions, width) });
    for (const k of front.whole) this.decision[k] = Math.round(this.decision[k]);
    this.reports = mixed(reported, reportNames.length);
    this.isStored = mixture.some(([column, share]) => column < front.points && share > 1 - 1e-12);
  }

  reportText(k) {
    return (this.isStored || !Number.isFinite(this.reports[k]) ? "" : "≈ ") + figure(this.reports[k]);
  }
}

class Explorer {
  constructor(front) {
    const columns = unpacked(front.columns);
    const count = columns.length / front.objectives.length;
    const coordinates = front.objectives.map((_, i) => columns.subarray(i * count, (i + 1) * count));
    const flat = coordinates.map((z, i) => front.objectives[i].flat && !z.subarray(front.points).some(Boolean));
    this.front = front;
    this.surface = new (front.patches ? Patchwork : Surface)(coordinates, front.points, front.inward, front.pareto, flat, front.patches);
    this.decisions = unpacked(front.decisions);
    this.width = this.decisions.length / count;
    this.locks = new Map();
    this.sliders = front.objectives.map((_, i) => this.slider(i));
    this.views = this.variableViews();
    this.reported = unpacked(front.reported);
    this.reportNames = front.reports.flatMap((report) => Array.from({ length: sizeOf(report) }, (_, k) => entryName(report, k)));
    this.compositions = this.views.flatMap((view) => (view.variable.composition ? [new CompositionView(view, front.colours)] : []));
    this.comparison = new Comparison(this);
    this.restore();
    addEventListener("hashchange", () => this.restore());
    byId("pin").addEventListener("click", () => this.setPins([...this.comparison.pins, this.choice]));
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
    const lock = (on) => {
      on ? this.locks.set(i, this.z[i]) : this.locks.delete(i);
      this.remember();
    };
    return new SliderView(objective, ends, (target, byKey) => this.move(i, target, byKey), () => (this.anchor = null), lock);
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
    this.plot.axes = this.axes ?? this.plot.axes;
    this.plot.others = this.others();
    this.plot.draw(this.values());
    if (objectives.length > 3) byId("axes").append(...[0, 1, 2].map((axis) => this.axisChooser(axis)));
  }

  axisChooser(axis) {
    const select = element("select", "", ...this.front.objectives.map(({ name }) => new Option(name)));
    Object.assign(select, { selectedIndex: this.plot.axes[axis], ariaLabel: `${"xyz"[axis]} axis` });
    select.addEventListener("change", () => {
      this.plot.axes[axis] = select.selectedIndex;
      this.axes = this.plot.axes;
      this.plot.draw(this.values());
      this.remember();
    });
    return select;
  }

  // Take up the state in the address, or start at the knee.
  restore() {
    const count = this.front.objectives.length;
    const read = Address.read(location.hash, this.front.key, this.surface, count);
    const state = read && [read.mixture, ...read.pins].every((mixture) => this.surface.allows(mixture)) ? read : null;
    byId("stale").hidden = Boolean(state) || !location.hash;
    this.axes = count > 3 ? state?.axes : null;
    this.restart(state?.mixture ?? this.front.knee);
    this.setPins((state?.pins ?? []).map((mixture) => new Choice(mixture, this)));
    for (const i of state?.locks ?? []) {
      this.locks.set(i, this.z[i]);
      this.sliders[i].lock.checked = true;
    }
    if (this.plot && this.axes) {
      byId("axes").querySelectorAll("select").forEach((select, axis) => (select.selectedIndex = this.axes[axis]));
      this.plot.axes = this.axes;
      this.plot.draw(this.values());
    }
    clearTimeout(this.timer);
  }

  remember() {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      const pins = this.comparison.pins.map((pin) => pin.mixture);
      const state = { mixture: this.mixture, pins, locks: [...this.locks.keys()], axes: this.axes };
      history.replaceState(null, "", Address.write(state, this.front.key));
    }, ADDRESS_DELAY);
  }

  setPins(pins) {
    this.comparison.pins = pins;
    this.comparison.show(this.choice);
    this.plot?.mark(this.values(), this.others());
    this.remember();
  }

  // The [name, objective values] of what the plot marks besides the choice.
  others() {
    const pins = this.comparison.pins.map(({ z }, k) => [pinName(k), this.values(z)]);
    return this.front.held ? [["held", this.front.held], ...pins] : pins;
  }

  restart(mixture) {
    this.locks.clear();
    this.anchor = null;
    for (const slider of this.sliders) slider.lock.checked = false;
    this.choose(mixture);
    this.explain(false);
  }

  // Every step of one drag starts from where the drag began, so dragging back undoes it.
  // A key's step is repeated until it has crossed any hole in the front.
  move(i, target, byKey = false) {
    this.anchor ??= this.z;
    let mixture = Number.isFinite(target) && this.surface.move(i, target, this.anchor, this.locks);
    const step = target - this.z[i];
    const stays = () => mixture && this.surface.at(mixture)[i] < this.z[i] + REACHED;
    while (byKey && this.front.patches && step > REACHED && target < 1 && stays()) {
      mixture = this.surface.move(i, (target += Math.max(step, 0.01)), this.anchor, this.locks);
    }
    this.choose(mixture || this.mixture);
    if (this.locks.has(i)) this.locks.set(i, this.z[i]);
    this.explain(Math.abs(this.z[i] - target) > REACHED);
  }

  explain(blocked) {
    const usual = "Move one objective, and the others follow along the front. A locked one gets no worse.";
    const end = this.locks.size ? "The front goes no further with these locks." : "The front goes no further this way.";
    const hole = "No decision was found just there, since whole numbers leave holes in the front. This is the nearest.";
    byId("slider-hint").textContent = blocked ? (this.front.patches ? hole : end) : usual;
    byId("slider-hint").classList.toggle("blocked", blocked);
  }

  choose(mixture) {
    this.choice = new Choice(mixture.filter(([, share]) => share > 0), this);
    ({ mixture: this.mixture, z: this.z, decision: this.decision } = this.choice);
    this.sliders.forEach((slider, i) => slider.show(this.z[i]));
    for (const view of this.views) view.show(this.decision);
    byId("composition").replaceChildren(...this.compositions.flatMap((view) => view.nodes(this.decision)));
    this.showReports();
    this.comparison.show(this.choice);
    this.plot?.mark(this.values());
    this.remember();
  }

  showReports() {
    const names = this.reportNames.slice(0, SHOWN_ENTRIES);
    const rows = names.map((name, k) => [element("dt", "", name), element("dd", "", this.choice.reportText(k))]);
    byId("reports").replaceChildren(...rows.flat());
    byId("reporting").hidden = !names.length;
    byId("estimated").textContent = this.choice.isStored ? "" : "≈ interpolated between stored points";
  }

  values(z = this.z) {
    return this.sliders.map((slider, i) => slider.value(z[i]));
  }

  namedValues() {
    return this.values().map((value, i) => [this.front.objectives[i].name, value]);
  }

  json() {
    const variables = this.views.map((view) => [view.variable.name, nested(view.of(this.decision), view.variable.shape)]);
    let end = 0;
    const reports = this.front.reports.map((one) => [one.name, nested(this.choice.reports.subarray(end, (end += sizeOf(one))), one.shape)]);
    const labels = this.front.variables.map(({ name, labels }) => [name, labels]);
    const parts = Object.entries({ objectives: this.namedValues(), reports, variables, labels });
    return JSON.stringify(Object.fromEntries(parts.map(([key, entries]) => [key, Object.fromEntries(entries)])));
  }

  // A spreadsheet evaluates a cell that starts with = + - or @, so such a name gets an apostrophe.
  csv() {
    const entries = this.views.flatMap((view) =>
      Array.from(view.of(this.decision), (value, k) => [entryName(view.variable, k), value]),
    );
    const cell = (name) => `"${name.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
    const reports = Array.from(this.choice.reports, (value, k) => [this.reportNames[k], Number.isFinite(value) ? value : ""]);
    const rows = [...this.namedValues(), ...reports, ...entries].map(([name, value]) => `${cell(name)},${value}\r\n`);
    return `\ufeffname,value\r\n${rows.join("")}`;
  }
}

function showReport({ title, status, message, settings, facts, source, front }) {
  document.title = byId("title").textContent = title;
  Object.assign(byId("status"), { textContent: status.replace("_", " "), className: status });
  byId("message").textContent = message;
  byId("settings").textContent = settings;
  byId("facts").append(...facts.flatMap(([name, text]) => [element("dt", "", name), element("dd", "", text)]));
  byId("source").textContent = source;
  byId("model").hidden = !source;
  return front && new Explorer(front);
}

const explorer = showReport(JSON.parse(byId("data").textContent));
