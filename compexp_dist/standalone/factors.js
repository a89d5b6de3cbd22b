// The factors of the page. A value is in the user's units, or is the index of a category.

const POINTS_IN_A_SLICE = 33;
const MOST_DOTTED_LEVELS = 20;
const SLIDER_DIGITS = 3; // A slider has about 10 ** this many stops.

const withUnit = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
const evenly = (count) => Array.from({ length: count }, (_, i) => i / Math.max(count - 1, 1));

class Factor {
  constructor(keys) {
    Object.assign(this, keys);
    this.range ??= [0, this.categories.length - 1];
    this.values ??= this.categories?.map((_, level) => level);
    const [low, high] = this.range;
    if (this.integer && high - low < MOST_DOTTED_LEVELS) {
      this.values = Array.from({ length: high - low + 1 }, (_, i) => low + i);
    }
    this.isDotted = Boolean(this.categories) || this.values?.length <= MOST_DOTTED_LEVELS;
  }

  scaled(value) {
    return this.log ? Math.log10(value) : value;
  }

  toUnit(value) {
    const [low, high] = this.range.map((end) => this.scaled(end));
    return (this.scaled(value) - low) / (high - low);
  }

  fromUnit(unit) {
    const [low, high] = this.range.map((end) => this.scaled(end));
    const scaled = low + unit * (high - low);
    return clip(this.log ? 10 ** scaled : scaled, ...this.range);
  }

  /** The nearest value that it takes, with no more digits than a slider can mean. */
  rounded(value) {
    if (this.values) {
      const gap = (other) => Math.abs(other - value);
      return this.values.reduce((best, other) => (gap(other) < gap(best) ? other : best));
    }
    if (this.integer) return Math.round(value);
    const [low, high] = this.range;
    const size = this.log ? Math.min(value, high - low) : high - low;
    const step = 10 ** (Math.floor(Math.log10(size)) - SLIDER_DIGITS);
    return clip(Number((Math.round(value / step) * step).toPrecision(15)), low, high);
  }

  /** What is wrong with a value that is typed, if anything. */
  fault(value) {
    if (!Number.isFinite(value)) return `${this.name} must be a number.`;
    if (this.log && value <= 0) return `${this.name} has a log scale, so it must be above 0.`;
    return "";
  }

  isBetweenValues(value) {
    return this.values ? !this.values.includes(value) : Boolean(this.integer) && value % 1 !== 0;
  }

  sliceValues() {
    if (this.isDotted) return this.values;
    const values = evenly(POINTS_IN_A_SLICE).map((unit) => this.fromUnit(unit));
    const isDiscrete = this.values || this.integer;
    return isDiscrete ? [...new Set(values.map((value) => this.rounded(value)))] : values;
  }

  // A slider runs over the listed values, or else over the range or its logarithm.

  sliderAttributes() {
    if (this.values && !this.integer) return { min: 0, max: this.values.length - 1, step: 1 };
    const [min, max] = this.range.map((end) => this.scaled(end));
    return { min, max, step: this.integer && !this.log ? 1 : "any" };
  }

  toSlider(value) {
    const isListed = this.values && !this.integer;
    return isListed ? this.values.indexOf(this.rounded(value)) : this.scaled(value);
  }

  fromSlider(position) {
    if (this.values && !this.integer) return this.values[position];
    return this.rounded(this.log ? 10 ** position : position);
  }
}

/** All the factors, with their mixture and constraints. */
class Space {
  constructor({ factors, mixture, constraints }) {
    this.factors = factors.map((keys) => new Factor(keys));
    this.mixture = mixture;
    const names = factors.map(({ name }) => name);
    this.constraints = constraints.map(({ coefficients, max }) => {
      const byName = new Map(Object.entries(coefficients));
      return { row: names.map((name) => byName.get(name) ?? 0), max };
    });
    this.parts = (mixture?.factors ?? []).map((name) => names.indexOf(name));
  }

  toUnit(values) {
    return this.factors.map((factor, k) => factor.toUnit(values[k]));
  }

  surplus(values) {
    return sum(this.parts.map((k) => values[k])) - this.mixture.total;
  }

  addsUp(values) {
    return !this.mixture || Math.abs(this.surplus(values)) <= this.mixture.tolerance;
  }

  /**
   * The values with factor k changed. The other parts of a mixture make way, as they have room.
   * Those that are `kept` stay, if the rest have room enough.
   */
  changed(values, k, value, kept = []) {
    const changed = values.map((other, j) => (j === k ? value : other));
    if (!this.parts.includes(k)) return changed;
    const surplus = this.surplus(changed);
    const others = this.parts.filter((part) => part !== k && !kept.includes(part));
    const endOf = (part) => this.factors[part].range[surplus > 0 ? 0 : 1];
    const room = sum(others.map((part) => Math.abs(values[part] - endOf(part))));
    const isShort = Math.abs(surplus) - room > 1e-9 * this.mixture.total;
    if (isShort && kept.length) return this.changed(values, k, value, kept.slice(1));
    const share = room ? Math.min(Math.abs(surplus) / room, 1) : 0;
    for (const part of others) changed[part] += share * (endOf(part) - values[part]);
    return changed;
  }

  /** The values of the points along factor k. */
  slice(values, k) {
    const path = this.factors[k].sliceValues().map((value) => this.changed(values, k, value));
    return this.parts.includes(k) ? path.filter((one) => this.addsUp(one)) : path;
  }

  breaksConstraint(values) {
    return this.constraints.some(({ row, max }) => {
      const slack = 1e-12 * sum(row.map((weight, k) => Math.abs(weight * values[k])));
      return dot(row, values) > max + slack;
    });
  }

  /** The squared distance from a point to its nearest run. Two categories are 1 apart. */
  leastGap(point, runs) {
    const gap = (x, k) =>
      this.factors[k].categories ? Number(Math.abs(x - point[k]) > 1e-8) : x - point[k];
    return runs.reduce(
      (least, run) => Math.min(least, sum(run.map((x, k) => gap(x, k) ** 2))),
      Infinity,
    );
  }

  /** Why a model of these runs extrapolates at these values. It is empty if it does not. */
  extrapolation(values, { reach: [least, most], points, failed }) {
    const point = this.toUnit(values);
    const beyond = this.factors.filter((_, k) => point[k] < least[k] || point[k] > most[k]);
    const reasons = [];
    if (beyond.length)
      reasons.push(`beyond the runs in ${beyond.map(({ name }) => name).join(", ")}`);
    if (!this.addsUp(values)) reasons.push(`the parts do not add up to ${this.mixture.total}`);
    if (this.breaksConstraint(values)) reasons.push("a constraint of the study is broken");
    if (failed.length && this.leastGap(point, failed) < this.leastGap(point, points)) {
      reasons.push("the nearest run failed");
    }
    return reasons.join("; ");
  }
}
