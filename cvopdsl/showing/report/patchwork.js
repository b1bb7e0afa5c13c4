// A front with whole numbers. Points are mixed only within a patch, where they agree in all of those.

class Patchwork extends Surface {
  // `patches` lists the points of each.
  constructor(coordinates, points, inward, pareto, flat, patches) {
    super(coordinates, points, inward, pareto, flat);
    const own = (rows) => coordinates.map((z) => Float64Array.from(rows, (row) => z[row]));
    this.parts = patches.map((rows) => ({ rows, surface: rows.length > 1 && new Surface(own(rows), rows.length, inward, pareto, flat) }));
    this.patchOf = new Map(patches.flatMap((rows, k) => rows.map((row) => [row, k])));
  }

  allows(mixture) {
    return new Set(mixture.map(([column]) => this.patchOf.get(column))).size === 1;
  }

  // Each patch makes its own move. Of those that come nearest to meeting the target, take an undominated one
  // that stays close to it and costs the other objectives least.
  move(i, target, anchor, locks) {
    const moves = this.parts.flatMap(({ rows, surface }) => {
      const own = surface ? surface.move(i, target, anchor, locks) : [[0, 1]];
      if (!own) return [];
      const mixture = own.map(([column, share]) => [rows[column], share]);
      const z = this.at(mixture);
      if ([...locks].some(([k, bound]) => k !== i && z[k] > bound + REACHED)) return [];
      const changes = z.flatMap((value, k) => (k === i || locks.has(k) || this.flat[k] ? [] : [value - anchor[k]]));
      const cost = Math.abs(target - z[i]) + (changes.length ? Math.max(...changes) : 0);
      return [{ mixture, z, cost, miss: Math.max(z[i] - target, 0) }];
    });
    const least = moves.reduce((miss, move) => Math.min(miss, move.miss), Infinity);
    const nearest = moves.filter(({ miss }) => miss <= least + PIVOT).sort((a, b) => a.cost - b.cost);
    const betters = (a, b) => a.z.every((value, k) => value <= b.z[k] + PIVOT) && a.z.some((value, k) => value < b.z[k] - REACHED);
    return nearest.find((move) => !this.pareto || !nearest.some((other) => betters(other, move)))?.mixture ?? null;
  }
}
