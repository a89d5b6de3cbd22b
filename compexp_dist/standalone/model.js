// The predictions of the page, step by step as in the files of numpy_code. A point is an array of
// coordinates in the unit cube. A figure is { mean, low, high }, for a new run. If a rule on the
// sign may have moved its ends, it has them `unclipped` too.

const OUTER_NODE = Math.sqrt(3); // Of Gauss and Hermite's three. Each of the two weighs 1/6.
const LEAST_LANDMARK_GAP = 1e-6;

const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const sum = (values) => values.reduce((total, value) => total + value, 0);

function dot(a, b, length = a.length) {
  let total = 0;
  for (let i = 0; i < length; i++) total += a[i] * b[i];
  return total;
}

/** The last index at which increasing values are at most x, but never the very last. */
function cellOf(values, x) {
  let [low, high] = [0, values.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (values[middle] <= x) low = middle;
    else high = middle;
  }
  return low;
}

/** The straight line through the nodes around x. `valueAt` is given a node's index. */
function interpolate(x, nodes, valueAt) {
  const cell = cellOf(nodes, x);
  const fraction = clip((x - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 0, 1);
  const left = valueAt(cell);
  return left + fraction * (valueAt(cell + 1) - left);
}

/** Forward substitution. Row i of the matrix ends at its diagonal. */
function solveLower(lower, column) {
  const solution = column.slice();
  for (let i = 0; i < column.length; i++) {
    solution[i] = (column[i] - dot(lower[i], solution, i)) / lower[i][i];
  }
  return solution;
}

/** The orthonormal columns Q, and the rows of U', where the columns are Q U. */
function factoriseQR(columns) {
  const [orthogonal, lower] = [[], []];
  for (const column of columns) {
    const row = new Array(lower.length + 1).fill(0);
    let rest = column;
    for (let pass = 0; pass < 2; pass++) {
      // The second removes what rounding has left.
      orthogonal.forEach((earlier, j) => {
        const share = dot(earlier, rest);
        row[j] += share;
        rest = rest.map((value, i) => value - share * earlier[i]);
      });
    }
    const length = Math.sqrt(dot(rest, rest));
    row[lower.length] = length;
    orthogonal.push(rest.map((value) => value / length));
    lower.push(row);
  }
  return { orthogonal, lower };
}

function legendre(degree, x) {
  let [before, value] = [0, 1];
  for (let n = 0; n < degree; n++) {
    [before, value] = [value, ((2 * n + 1) * x * value - n * before) / (n + 1)];
  }
  return value * Math.sqrt(2 * degree + 1);
}

function regressionTerms(point, keys) {
  const power = (degree, x) => (keys.is_legendre ? legendre(degree, 2 * x - 1) : x ** degree);
  const polynomial = (degrees) =>
    degrees.reduce((term, n, k) => (n ? term * power(n, point[k]) : term), 1);
  const terms = keys.degrees.map(polynomial);
  for (const wave of [Math.cos, Math.sin]) {
    for (const frequency of keys.frequencies) terms.push(wave(2 * Math.PI * dot(frequency, point)));
  }
  for (const [k, coordinate] of keys.indicators)
    terms.push(Number(Math.abs(point[k] - coordinate) < 1e-8));
  return terms;
}

const CORRELATIONS = {
  gaussian: (square) => Math.exp(-square),
  matern32(square) {
    const a = Math.sqrt(3 * square);
    return (1 + a) * Math.exp(-a);
  },
  matern52(square) {
    const a = Math.sqrt(5 * square);
    return (1 + a + (a * a) / 3) * Math.exp(-a);
  },
};

/** One Gaussian process. Its variances and its nugget are relative to its own variance. */
class Process {
  constructor(keys, runs) {
    this.keys = keys;
    this.runs = runs.points;
    this.categories = runs.categories;
    this.factors = this.categories.map((_, k) => k);
    this.isProduct = keys.factor_weights.length > 0;
    this.correlation = CORRELATIONS[keys.kernel];
    this.sites = this.factors.map((k) => this.runs.map((run) => this.warped(run, k)));

    const embedded = this.runs.map((run) => this.embedded(run));
    this.meanRun = embedded[0].map((_, j) => sum(embedded.map((run) => run[j])) / embedded.length);
    this.runRegressors = this.runs.map((run) => this.regressors(run));
    // The shared process of a curve has weights for each of several scores.
    const byScore = (rows) => rows[0].map((_, j) => rows.map((row) => row[j]));
    const asRows = (values) => values.map((value) => [value].flat());
    this.weights = byScore(asRows(keys.weights));
    this.coefficients = byScore(asRows(keys.coefficients));
    this.factorise();
  }

  factorise() {
    this.lower = [];
    this.runs.forEach((run, i) => {
      const covariances = this.covariances([run])[0];
      const row = solveLower(this.lower, covariances.slice(0, i));
      row.push(Math.sqrt(covariances[i] + this.keys.nugget - dot(row, row)));
      this.lower.push(row);
    });
    const terms = this.runs.map((run) => regressionTerms(run, this.keys.terms));
    const columns = terms[0].map((_, j) =>
      solveLower(
        this.lower,
        terms.map((row) => row[j]),
      ),
    );
    this.terms = factoriseQR(columns);
  }

  /** For each point: the mean of each score, and their variance. */
  moments(points) {
    return this.covariances(points).map((covariances, i) => {
      const terms = regressionTerms(points[i], this.keys.terms);
      const meanOf = (weights, j) => dot(terms, this.coefficients[j]) + dot(covariances, weights);
      const explained = solveLower(this.lower, covariances);
      const added = solveLower(this.terms.lower, terms).map(
        (value, j) => value - dot(this.terms.orthogonal[j], explained),
      );
      const regressors = this.regressors(points[i]);
      const prior = 1 + this.trendCovariance(dot(regressors, regressors));
      const variance = Math.max(prior - dot(explained, explained), 0) + dot(added, added);
      return { means: this.weights.map(meanOf), variance };
    });
  }

  /** Each point's covariances with the runs. A factor that all the points share is done once. */
  covariances(points) {
    const isShared = (k) => points.every((point) => point[k] === points[0][k]);
    const varied = this.factors.filter((k) => !isShared(k));
    const shared = this.runs.map(() => (this.isProduct ? 1 : 0));
    for (const k of this.factors.filter(isShared)) this.includeFactor(shared, points[0], k);

    return points.map((point) => {
      const row = shared.slice();
      for (const k of varied) this.includeFactor(row, point, k);
      const regressors = this.regressors(point);
      for (let i = 0; i < row.length; i++) {
        if (!this.isProduct) row[i] = this.correlation(row[i]);
        if (this.keys.trend_variance) {
          row[i] += this.trendCovariance(dot(regressors, this.runRegressors[i]));
        }
      }
      return row;
    });
  }

  /** Multiply factor k into the correlations with the runs, or add it to the squared distances. */
  includeFactor(row, point, k) {
    const [x, sites, theta] = [this.warped(point, k), this.sites[k], this.keys.theta[k]];
    const [weight, isCategory] = [this.keys.factor_weights[k], this.categories[k] > 0];
    for (let i = 0; i < row.length; i++) {
      const gap = isCategory ? Number(x !== sites[i]) : x - sites[i];
      if (this.isProduct) row[i] *= 1 - weight + weight * this.correlation(theta * gap * gap);
      else row[i] += theta * gap * gap;
    }
  }

  /** Factor k as the kernel sees it: a category's level, or a number stretched at one end. */
  warped(point, k) {
    if (this.categories[k]) return Math.round(point[k] * (this.categories[k] - 1));
    const [centred, bend] = [point[k] - 0.5, this.keys.bends[k]];
    if (!bend) return centred;
    const within = clip(centred, -0.5, 0.5);
    const beyond = (bend * (centred - within)) / (1 + bend * within);
    return (Math.log1p(bend * within) + beyond) / this.keys.warps[k];
  }

  embedded(point) {
    const coordinates = [];
    this.categories.forEach((count, k) => {
      if (!count) coordinates.push(point[k]);
      for (let level = 0; level < count; level++) {
        coordinates.push(Number(level === this.warped(point, k)) / Math.sqrt(8));
      }
    });
    return coordinates;
  }

  regressors(point) {
    if (!this.keys.trend_variance) return [];
    const scale = Math.sqrt(12 / this.factors.length);
    return this.embedded(point).map((value, j) => (value - this.meanRun[j]) * scale);
  }

  trendCovariance(product) {
    const isQuadratic = this.keys.trend === "quadratic";
    return this.keys.trend_variance * (isQuadratic ? product * (1 + product / 2) : product);
  }
}

function normalFigure(mean, variance, quantile) {
  const halfWidth = quantile * Math.sqrt(variance);
  return { mean, low: mean - halfWidth, high: mean + halfWidth };
}

class Kriging {
  constructor(keys, runs) {
    this.keys = keys;
    this.process = new Process(keys.process, runs);
  }

  figures(points) {
    const { sigma2, process, quantile } = this.keys;
    return this.process
      .moments(points)
      .map(({ means, variance }) =>
        normalFigure(means[0], sigma2 * (variance + process.nugget), quantile),
      );
  }
}

class Projection {
  constructor(keys) {
    this.keys = keys;
  }

  figures(points) {
    const {
      coefficients,
      covariance_root: root,
      residual_variance: residual,
      quantile,
    } = this.keys;
    return points.map((point) => {
      const terms = regressionTerms(point, this.keys.terms);
      const variance = sum(root.map((row) => dot(row, terms) ** 2)) + residual;
      return normalFigure(dot(terms, coefficients), variance, quantile);
    });
  }
}

function untransformed(modelled, keys) {
  let z = modelled + keys.centre;
  if (keys.name === "shifted_log") {
    z = Math.exp(clip(z, -700, 300)) - keys.shift;
  } else if (keys.name === "power") {
    const within = Math.min(z, keys.edge ?? Infinity);
    const log = Math.log1p(Math.max(keys.power * within, -1)) / keys.power;
    z = Math.exp(Math.min(log + z - within, 300));
  }
  return keys.origin + keys.unit * z;
}

/** A prediction crosses 0, where no run does, only if the model is sure of it. */
function withSign(sign, centre, sd, low, high) {
  const isCrossed = (value) => sign.value * value < 0;
  const isSure = Math.abs(centre) >= sign.sure_sds * Math.max(sd, sign.least_sd);
  if (isCrossed(centre) && isSure) return { mean: centre, low, high };
  const shift = isCrossed(centre) ? centre : 0;
  const kept = (value) => (isCrossed(value - shift) ? 0 : value - shift);
  return { mean: kept(centre), low: kept(low), high: kept(high), unclipped: { low, high } };
}

class Ensemble {
  constructor(keys, runs) {
    this.keys = keys;
    this.processes = keys.members.map((member) => new Process(member.process, runs));
  }

  /** The mean over the draws of what each process gives, with the most extreme pulled in. */
  average(laws, valueOf) {
    const draws = [];
    for (const law of laws) {
      const value = valueOf(law);
      for (let i = 0; i < law.count; i++) draws.push(value);
    }
    const sorted = [...draws].sort((a, b) => a - b);
    const [least, most] = [sorted[this.keys.cut], sorted.at(-1 - this.keys.cut)];
    return least + sum(draws.map((value) => clip(value, least, most) - least)) / draws.length;
  }

  /** For each point: the `laws` of the processes, their `centre` and the `sd` of its error. */
  forecasts(points) {
    const { members, smooth_df: smoothDf, noise_df: noiseDf } = this.keys;
    const moments = this.processes.map((process) => process.moments(points));
    return points.map((_, i) => {
      const laws = members.map(({ count, sigma2, transform, process }, j) => {
        const { means, variance } = moments[j][i];
        const scale = Math.sqrt(sigma2 * (variance + process.nugget));
        const at = (scales) => untransformed(means[0] + scales * scale, transform);
        const noiseShare = sigma2 ? process.nugget / (variance + process.nugget) : 0;
        return { count, at, median: at(0), noiseShare };
      });
      const centre = this.average(laws, (law) => law.median);
      const share = this.average(laws, (law) => law.noiseShare);
      const df = Math.min(1 / ((1 - share) ** 2 / smoothDf + share ** 2 / noiseDf), noiseDf);
      const node = OUTER_NODE * Math.sqrt(1 + 2 / Math.max(df - 2, 1));
      const square = (law) =>
        (4 * (law.median - centre) ** 2 +
          (law.at(node) - centre) ** 2 +
          (law.at(-node) - centre) ** 2) /
        6;
      return { laws, centre, noiseShare: share, sd: Math.sqrt(this.average(laws, square)) };
    });
  }

  figures(points) {
    const { noise_shares: shares, quantiles, sign } = this.keys;
    return this.forecasts(points).map(({ laws, centre, noiseShare, sd }) => {
      const quantile = interpolate(noiseShare, shares, (i) => quantiles[i]);
      for (const law of laws) {
        const ends = [law.at(-quantile), law.at(quantile)];
        [law.low, law.high] = [Math.min(...ends), Math.max(...ends)];
        law.spread = (quantile * (law.median - centre)) ** 2;
      }
      const margin = (end) =>
        Math.sqrt(this.average(laws, (law) => (law[end] - law.median) ** 2 + law.spread));
      const least = Math.min(...laws.map((law) => law.low));
      const most = Math.max(...laws.map((law) => law.high));
      const low = clip(centre - margin("low"), least, most);
      return withSign(sign, centre, sd, low, clip(centre + margin("high"), least, most));
    });
  }
}

/** A curve, which is predicted only at coordinates of its runs. Those are given by their indices. */
class Curve {
  constructor(keys, runs) {
    this.keys = keys;
    this.ensembles = keys.ensembles.map((one) => new Ensemble(one, runs));
    this.shared = keys.shared && new Process(keys.shared, runs);
  }

  figures(points, index) {
    return this.curves(points, [index]).map(([figure]) => figure);
  }

  /** For each point, the figures at these indices. */
  curves(points, indices) {
    const { keys } = this;
    const forecasts = this.ensembles.map((ensemble) => ensemble.forecasts(points));
    const shared = this.shared?.moments(points);
    return points.map((_, i) => {
      const means = forecasts.map((ofScore) => ofScore[i].centre);
      const sds = forecasts.map((ofScore) => ofScore[i].sd);
      if (shared) {
        const relative = Math.sqrt(shared[i].variance + keys.shared.nugget);
        means.push(...shared[i].means);
        sds.push(...keys.shared_scales.map((scale) => scale * relative));
      }
      const figureAt = this.ofScores(
        means,
        sds.map((sd) => keys.widening * sd),
      );
      return indices.map((index) => figureAt(keys.positions[index]));
    });
  }

  /** The figure at any position of the curve that has these scores. */
  ofScores(means, sds) {
    const { keys } = this;
    const shifts = keys.shift_basis.length;
    const basisSum = (term) => sum(keys.height_basis.map((row, j) => term(row, shifts + j)));
    const heightAtNode = (node) =>
      keys.height_mean[node] + basisSum((row, j) => means[j] * row[node]);
    const varianceAtNode = (node) =>
      keys.widening ** 2 * keys.cut_off_variance[node] +
      basisSum((row, j) => (sds[j] * row[node]) ** 2);
    const heightAt = (place) => interpolate(place, keys.nodes, heightAtNode);
    const valueOf = (height) =>
      keys.knee ? keys.knee * Math.sinh(clip(height, -300, 300)) : height;
    const aligned = this.aligner(means);
    const alignedIfOff = keys.shift_basis.map((_, k) =>
      this.aligner(means.map((mean, j) => (j === k ? mean + sds[k] : mean))),
    );

    return (position) => {
      const place = aligned(position);
      const height = heightAt(place);
      const variance = interpolate(place, keys.nodes, varianceAtNode) + (1e-12 * height) ** 2;
      const shiftSd = Math.hypot(...alignedIfOff.map((other) => other(position) - place));
      const ends = (width) => {
        const changes = [-width, width].map((side) => heightAt(place + side * shiftSd) - height);
        const below = Math.sqrt(width ** 2 * variance + Math.min(...changes, 0) ** 2);
        const above = Math.sqrt(width ** 2 * variance + Math.max(...changes, 0) ** 2);
        return [valueOf(height - below), valueOf(height + above)];
      };
      const centre = valueOf(height);
      const sd = Math.sqrt(sum(ends(OUTER_NODE).map((end) => (end - centre) ** 2)) / 6);
      return withSign(keys.sign, centre, sd, ...ends(keys.quantile));
    };
  }

  /** Where a curve with these scores has each position, once its landmarks are aligned. */
  aligner(scores) {
    const { shift_basis: basis, shift_mean: usual, knots } = this.keys;
    if (!basis.length) return (position) => position;
    let packed = 0;
    const landmarks = usual.map((mean, i) => {
      const gap = LEAST_LANDMARK_GAP * (i + 1);
      packed = Math.max(packed, mean + sum(basis.map((row, j) => scores[j] * row[i])) - gap);
      return packed + gap;
    });
    const ownKnots = [0, ...landmarks];
    return (position) => interpolate(position, ownKnots, (i) => knots[i]);
  }
}

const PREDICTORS = { Kriging, Projection, Ensemble, Curve };
