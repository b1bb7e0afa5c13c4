// The picture of the front, with a marker at the chosen decision.

const COLOUR = { ink: "#1f2933", line: "#1d5c96", band: "#f2a541", pale: "#e8f0f7", chosen: "#d1342f" };
const HEIGHTS = [[0, "#27549b"], [0.33, "#2f9ab0"], [0.67, "#8fd0a6"], [1, "#f3d06b"]];
const TICKS = { zeroline: false, exponentformat: "e", minexponent: 6 };
const MANY_POINTS = 1500; // beyond so many, markers shrink or give way to the surface
const REST = 4; // the marker waits this many times the cost of its last redraw, so sliders stay quick

// plotly reads tags in titles and %{...} in templates; it shows these entities as their characters.
function literal(text) {
  return text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);
}

class Plot {
  // `values[i]` holds objective i of each point, and `onPoint` is told the index of a clicked one.
  constructor(element, objectives, values, shape, onPoint) {
    Object.assign(this, { element, objectives, values, shape, onPoint, cost: 0, others: [] });
    this.axes = [0, 1, 2].slice(0, objectives.length);
  }

  async draw(chosen) {
    this.chosen = chosen;
    const [traces, layout] = this.axes.length === 2 ? this.plane() : this.space();
    const style = { font: { family: "system-ui, sans-serif", color: COLOUR.ink }, hovermode: "closest" };
    const config = { responsive: true, displaylogo: false, showSendToCloud: false };
    await Plotly.newPlot(this.element, traces, { ...style, ...layout }, config);
    this.drawn = true;
    this.element.on("plotly_click", ({ points: [point] }) => {
      if (point.data.meta === "points") this.onPoint(point.pointNumber);
    });
  }

  // `others` holds the [name, values] of further decisions to mark.
  mark(chosen, others = this.others) {
    if (others === this.others && chosen.every((value, i) => value === this.chosen[i])) return;
    Object.assign(this, { chosen, others });
    clearTimeout(this.timer);
    this.timer = setTimeout(async () => {
      if (!this.drawn) return;
      const start = performance.now();
      await Plotly.relayout(this.element, this.axes.length === 2 ? "annotations" : "scene.annotations", this.marker());
      this.cost = performance.now() - start;
    }, this.cost < 20 ? 0 : Math.min(REST * this.cost, 400));
  }

  // {x, y} or {x, y, z}, each from the objective on that axis.
  placed(of) {
    return Object.fromEntries(this.axes.map((i, k) => ["xyz"[k], of(i)]));
  }

  title(i) {
    const { name, sense } = this.objectives[i];
    return { text: `${literal(name)} (${sense.slice(0, 3)})` };
  }

  hover() {
    const lines = this.axes.map((i, k) => `${literal(this.objectives[i].name)}: %{${"xyz"[k]}:.6~g}`);
    return { hovertemplate: `${lines.join("<br>")}<extra></extra>`, meta: "points" };
  }

  // An annotation, unlike a trace, is never hidden by the surface that it lies on.
  marker() {
    const mark = (text, values, colour, ax, ay) => ({
      ...{ text, font: { color: "white" }, bgcolor: colour, borderpad: 3, ax, ay },
      ...{ arrowcolor: colour, arrowhead: 6, arrowwidth: 2, arrowsize: 1.3 },
      ...this.placed((i) => values[i]),
    });
    const others = this.others.map(([name, values]) => mark(name, values, COLOUR.ink, 26, 22));
    return [mark("chosen", this.chosen, COLOUR.chosen, 0, -38), ...others];
  }

  // The range of objective i that shows both `ends` and the marks, which a held decision may lie beyond.
  span(i, ends) {
    const marks = this.others.map(([, values]) => values[i]);
    const [low, high] = [ends.reduce((a, b) => Math.min(a, b)), ends.reduce((a, b) => Math.max(a, b))];
    if (marks.every((value) => value >= low && value <= high)) return null;
    const [least, most] = [Math.min(low, ...marks), Math.max(high, ...marks)];
    return [least - 0.05 * (most - least), most + 0.05 * (most - least)];
  }

  plane() {
    const { chain, inner, outer, view } = this.shape;
    const area = ([x, y], name, fillcolor) => ({ x, y, name, fillcolor, fill: "toself", mode: "none", hoverinfo: "skip" });
    const line = { color: COLOUR.line, width: 1.5 };
    const mode = this.values[0].length > MANY_POINTS ? "none" : "markers";
    const traces = [
      area(outer, "the true front lies in this band", COLOUR.band),
      area(inner, "attained or bettered", COLOUR.pale),
      { x: chain[0], y: chain[1], mode: "lines", line, hoverinfo: "skip", showlegend: false },
      { name: "solutions", mode, marker: { color: COLOUR.line }, ...this.placed((i) => this.values[i]), ...this.hover() },
    ];
    const axis = (i) => ({ title: this.title(i), range: this.span(i, view[i]) ?? view[i], automargin: true, ...TICKS });
    const legend = { orientation: "h", y: -0.16, traceorder: "normal" };
    return [traces, { xaxis: axis(0), yaxis: axis(1), legend, annotations: this.marker(), margin: { t: 24, r: 10 } }];
  }

  space() {
    const places = this.placed((i) => this.values[i]);
    const many = places.x.length > MANY_POINTS;
    const { triangles: [i, j, k] = [[]], lines = [] } = this.shape;
    const tint = { colorscale: HEIGHTS, showscale: false };
    const traces = [];
    if (i.length) {
      const lighting = { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 };
      const hover = many ? this.hover() : { hoverinfo: "skip" };
      traces.push({ type: "mesh3d", ...places, i, j, k, intensity: places.z, lighting, ...tint, ...hover });
    }
    if (lines.length) {
      const ends = this.placed((axis) => lines.flatMap(([from, to]) => [from[axis], to[axis], null]));
      traces.push({ type: "scatter3d", mode: "lines", ...ends, line: { color: COLOUR.ink, width: 2 }, hoverinfo: "skip" });
    }
    if (!(many && i.length)) {
      const marker = i.length ? { size: 2, color: COLOUR.ink } : { size: many ? 2 : 4, color: places.z, ...tint };
      traces.push({ type: "scatter3d", mode: "markers", ...places, marker, ...this.hover() });
    }
    return [traces, { scene: this.scene(), showlegend: false, uirevision: 1, margin: { t: 0, r: 0, b: 0, l: 0 } }];
  }

  // Seen from above, along the line from the worst corner to the best, no part hides another.
  scene() {
    const [x, y, z] = this.axes.map((i) => Math.sign(this.objectives[i].unit));
    const away = Math.max(1, (1.15 * this.element.clientHeight) / this.element.clientWidth); // on a narrow screen
    const eye = { x: 1.55 * away * x * z, y: 1.3 * away * y * z, z: 0.85 * away };
    const axes = this.axes.map((i, k) => [
      `${"xyz"[k]}axis`,
      { title: this.title(i), range: this.span(i, this.values[i]), nticks: 6, tickfont: { size: 11 }, showspikes: false, ...TICKS },
    ]);
    const camera = { eye, center: { x: 0, y: 0, z: -0.18 } };
    return { ...Object.fromEntries(axes), aspectmode: "cube", camera, annotations: this.marker() };
  }
}
