"use strict";
// Moving along the mixtures of a front's stored solutions, by linear programming.
//
// Coordinates z have every objective minimised, with its best stored value at 0 and its worst at 1.
// A mixture is a list of [column, share]; the columns are the points, then the directions.

const TIE = 1e-10; // a column whose reduced cost is within this of zero is as good as the optimum
const PIVOT = 1e-9; // a smaller entry is never pivoted on, and a smaller violation counts as none
const GREEDY_PIVOTS = 200; // after so many, Bland's rule takes over, which cannot cycle
const MOST_PIVOTS = 20000;
const REACHED = 1e-6; // an objective this close to its target, in ranges, was not held back
const RIM_HALVINGS = 10; // the steps of the bisection that follows the rim

// A dense simplex tableau for {x >= 0 : entries·x <= bound, or = bound if the row is `equal`}.
// Few rows and many columns suit it. Each row has a slack column and an artificial one.
class Tableau {
  constructor(rows) {
    this.size = rows[0].entries.length;
    this.width = this.size + 2 * rows.length;
    this.basis = rows.map((_, i) => this.size + rows.length + i);
    this.banned = new Uint8Array(this.width);
    this.rows = rows.map(({ entries, bound, equal }, i) => {
      const row = new Float64Array(this.width + 1);
      row.set(entries);
      row[this.size + i] = equal ? 0 : 1;
      row[this.width] = bound;
      if (bound < 0) this.subtract(row, row, 2);
      row[this.basis[i]] = 1;
      return row;
    });
  }

  subtract(row, other, factor) {
    if (factor !== 0) for (let j = 0; j <= this.width; j++) row[j] -= factor * other[j];
  }

  // Minimise `cost`, and keep later costs to its optimal face. Returns the minimum, or -Infinity.
  minimise(cost) {
    const reduced = new Float64Array(this.width + 1);
    reduced.set(cost);
    this.rows.forEach((row, i) => this.subtract(reduced, row, reduced[this.basis[i]]));
    for (let pivots = 0; pivots < MOST_PIVOTS; pivots++) {
      const column = this.entering(reduced, pivots > GREEDY_PIVOTS);
      if (column < 0) break;
      const leaving = this.leaving(column);
      if (leaving < 0) return -Infinity;
      const row = this.rows[leaving];
      const pivot = row[column];
      for (let j = 0; j <= this.width; j++) row[j] /= pivot;
      for (const other of [reduced, ...this.rows]) if (other !== row) this.subtract(other, row, other[column]);
      this.basis[leaving] = column;
    }
    for (let j = 0; j < this.width; j++) if (reduced[j] > TIE) this.banned[j] = 1;
    return -reduced[this.width];
  }

  entering(reduced, first) {
    let column = -1;
    for (let j = 0, lowest = -TIE; j < this.width; j++) {
      if (reduced[j] >= lowest || this.banned[j]) continue;
      if (first) return j;
      column = j;
      lowest = reduced[j];
    }
    return column;
  }

  leaving(column) {
    let best = -1;
    let least = Infinity;
    this.rows.forEach((row, i) => {
      if (row[column] <= PIVOT) return;
      const ratio = Math.max(row[this.width], 0) / row[column];
      if (ratio < least || (ratio === least && this.basis[i] < this.basis[best])) [best, least] = [i, ratio];
    });
    return best;
  }

  findFeasible() {
    return this.minimise(new Float64Array(this.width).fill(1, this.size + this.rows.length)) <= PIVOT;
  }

  // The [column, value] of each positive entry among the first `count` columns.
  solution(count) {
    const entries = this.basis.map((column, i) => [column, this.rows[i][this.width]]);
    return entries.filter(([column, value]) => column < count && value > 0);
  }
}

class Surface {
  // `coordinates[i]` holds z_i of every column. With `pareto`, the front holds no point that another
  // betters in every objective, so a limit is an upper bound; under a narrower cone it is an equation.
  constructor(coordinates, points, inward, pareto, flat) {
    Object.assign(this, { coordinates, points, pareto, flat });
    this.count = coordinates[0].length;
    this.inward = this.weighted(inward);
  }

  allows() {
    return true;
  }

  at(mixture) {
    return this.coordinates.map((z) => mixture.reduce((sum, [column, share]) => sum + share * z[column], 0));
  }

  // The row weights·z - step·s, where the last two columns make up the free variable s.
  weighted(weights, step = 0) {
    const entries = new Float64Array(this.count + 2);
    weights.forEach((weight, i) => {
      const z = this.coordinates[i];
      if (weight) for (let j = 0; j < this.count; j++) entries[j] += weight * z[j];
    });
    entries.set([-step, step], this.count);
    return entries;
  }

  coordinate(i, factor = 1, step = 0) {
    return this.weighted(this.coordinates.map((_, k) => (k === i ? factor : 0)), step);
  }

  // A feasible tableau over the mixtures within `limits`, a map from objective to z; or null.
  within(limits, moreRows = []) {
    const sum = { entries: new Float64Array(this.count + 2).fill(1, 0, this.points), bound: 1, equal: true };
    const held = [...limits].map(([i, bound]) => ({ entries: this.coordinate(i), bound, equal: !this.pareto }));
    const tableau = new Tableau([sum, ...held, ...moreRows]);
    return tableau.findFeasible() ? tableau : null;
  }

  // The value nearest to `target` that objective i can be limited to, given the `locks` of the others.
  reachable(i, target, locks) {
    const least = (factor) => this.within(locks)?.minimise(this.coordinate(i, factor)) ?? -Infinity;
    const above = Math.max(target, least(1));
    return this.pareto ? above : Math.min(above, -least(-1));
  }

  // The mixture that has objective i at `target`, or as near as the locks allow; null if there is none.
  // The unlocked objectives leave their values at `anchor` by equal shares of their ranges.
  move(i, target, anchor, locks) {
    const others = new Map([...locks].filter(([k]) => k !== i));
    const limits = new Map([...others, [i, this.reachable(i, target, others)]]);
    const isFree = this.flat.map((flat, k) => Number(!flat && !limits.has(k)));
    const free = isFree.flatMap((flag, k) => (flag ? [k] : []));
    const steps = free.map((k) => ({ entries: this.coordinate(k, 1, 1), bound: anchor[k] }));
    const mixture = this.best(free.length ? [this.weighted([], -1), this.weighted(isFree)] : [], limits, steps);
    const stuck = mixture && free.length > 1 && this.at(mixture)[i] < limits.get(i) - REACHED;
    return stuck ? this.alongRim(i, mixture, free, limits) : mixture;
  }

  // At the rim of the front, giving up more of objective i no longer improves all free objectives.
  // So improve the one that leads farthest, and let the rest worsen as little as it takes to get there.
  alongRim(i, start, free, limits) {
    const from = this.at(start);
    const reach = (mixture) => (mixture ? this.at(mixture)[i] : -Infinity);
    const ends = free.map((k) => ({ k, mixture: this.best([this.coordinate(k)], limits) }));
    let { k, mixture } = ends.reduce((a, b) => (reach(b.mixture) > reach(a.mixture) + REACHED ? b : a));
    const goal = reach(mixture);
    if (goal < from[i] + REACHED) return start;
    const rest = free.filter((j) => j !== k);
    let [low, high] = [0, Math.max(...rest.map((j) => this.at(mixture)[j] - from[j]))];
    for (let halvings = 0; halvings < RIM_HALVINGS; halvings++) {
      const slack = (low + high) / 2;
      const trial = this.best([this.coordinate(k)], new Map([...limits, ...rest.map((j) => [j, from[j] + slack])]));
      if (reach(trial) < goal - PIVOT) low = slack;
      else [high, mixture] = [slack, trial];
    }
    return mixture;
  }

  // The undominated mixture within `limits` and `moreRows` that minimises `costs` in turn; or null.
  best(costs, limits, moreRows = []) {
    const tableau = this.within(limits, moreRows);
    const [first, ...later] = [...costs, this.inward];
    if (!tableau || tableau.minimise(first) === -Infinity) return null;
    for (const cost of later) tableau.minimise(cost);
    const mixture = tableau.solution(this.count);
    const total = mixture.reduce((sum, [column, share]) => sum + (column < this.points ? share : 0), 0);
    return mixture.map(([column, share]) => [column, share / total]);
  }
}
