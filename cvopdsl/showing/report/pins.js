// Choices side by side, and the state of the page as the fragment of its address.

const MOST_PINS = 12;
const COMPARED_ENTRIES = 24; // of more entries, only those that differ most between the choices are compared

// `at=3:0.25,7:0.75&pin=...&lock=0,2&axes=0,1,3&of=...`, where `of` tells one front from another.
const Address = {
  write({ mixture, pins, locks, axes }, key) {
    const text = (shares) => shares.map(([column, share]) => `${column}:${share}`.replace("+", "")).join(",");
    const parts = [`at=${text(mixture)}`, ...pins.map((pin) => `pin=${text(pin)}`)];
    if (locks.length) parts.push(`lock=${locks}`);
    if (axes) parts.push(`axes=${axes}`);
    return `#${[...parts, `of=${key}`].join("&")}`;
  },

  // Null unless the fragment describes mixtures of this front.
  read(fragment, key, { points, count }, objectives) {
    const fields = new URLSearchParams(fragment.slice(1));
    const isIndex = (value, end) => Number.isInteger(value) && value >= 0 && value < end;
    const mixtures = [fields.get("at") ?? "", ...fields.getAll("pin").slice(0, MOST_PINS)].map((text) =>
      text.split(",").map((pair) => pair.split(":").map(Number)),
    );
    const isMixture = (shares) =>
      shares.every(([column, share]) => isIndex(column, count) && Number.isFinite(share) && share >= 0) &&
      Math.abs(shares.reduce((sum, [column, share]) => sum + (column < points ? share : 0), 0) - 1) < 1e-9;
    if (fields.get("of") !== key || !mixtures.every(isMixture)) return null;
    const indices = (name) => (fields.get(name)?.split(",") ?? []).map(Number).filter((i) => isIndex(i, objectives));
    const axes = indices("axes");
    return { mixture: mixtures[0], pins: mixtures.slice(1), locks: indices("lock"), axes: axes.length === 3 ? axes : null };
  },
};

function pinName(k) {
  return String.fromCharCode(65 + k);
}

// A table with a column for the current choice, one for each pin, and one for a held decision.
class Comparison {
  constructor(explorer) {
    this.explorer = explorer;
    this.pins = [];
  }

  show(current) {
    const { front, sliders, compositions, reportNames } = this.explorer;
    byId("pin").disabled = this.pins.length >= MOST_PINS;
    byId("pinned").hidden = !this.pins.length && !front.held;
    if (byId("pinned").hidden) return;
    const choices = [current, ...this.pins];
    const row = (name, cells, held = "") =>
      element("tr", "", Object.assign(element("th", "", name), { title: name }), ...[...cells, ...(front.held ? [held] : [])].map((cell) => element("td", "", cell)));
    const objectives = front.objectives.map(({ name, unit }, i) =>
      row(name, choices.map(({ z }) => sliders[i].text(z[i])), front.held && shown(front.held[i], Math.abs(unit))),
    );
    const reports = reportNames.slice(0, SHOWN_ENTRIES).map((name, k) => row(name, choices.map((choice) => choice.reportText(k))));
    const bars = compositions.map((view) => row(view.view.variable.name, choices.map(({ decision }) => view.bar(decision))));
    const entries = this.entries(choices).map(({ name, values, span }) => row(name, values.map((value) => shown(value, span))));
    const heading = row("", ["current", ...this.pins.map((_, k) => this.heading(k))], "held");
    const groups = [objectives, reports, [...bars, ...entries]].map((rows) => element("tbody", "", ...rows));
    byId("comparison").replaceChildren(element("table", "", element("thead", "", heading), ...groups));
  }

  heading(k) {
    const button = (text, ariaLabel, onclick) => Object.assign(element("button", "", text), { ariaLabel, title: ariaLabel, onclick });
    const open = button(pinName(k), `Go to ${pinName(k)}`, () => this.explorer.restart(this.pins[k].mixture));
    const remove = button("×", `Remove ${pinName(k)}`, () => this.explorer.setPins(this.pins.filter((_, other) => other !== k)));
    return element("span", "pin", open, remove);
  }

  entries(choices) {
    const all = this.explorer.views.flatMap((view) =>
      Array.from({ length: view.size }, (_, k) => {
        const values = choices.map(({ decision }) => decision[view.start + k]);
        const span = view.high - view.low || 1;
        return { view, k, values, span, difference: (Math.max(...values) - Math.min(...values)) / span };
      }),
    );
    const kept = all.sort((a, b) => b.difference - a.difference).slice(0, this.pins.length ? COMPARED_ENTRIES : 0);
    kept.sort((a, b) => a.view.start + a.k - b.view.start - b.k);
    return kept.map((entry) => ({ ...entry, name: entryName(entry.view.variable, entry.k) }));
  }
}
