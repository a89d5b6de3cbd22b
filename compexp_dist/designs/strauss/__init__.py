"""Strauss-Gibbs designs by Markov chain Monte Carlo (Franco, Bay, Dupuy and Corre 2008).

Start with `model`, which defines the law, and `sampler`, which has the chain. Below those:

- `sweeps` runs a chain, with the proposals of `moves` and `gaps`, which `tuning` adapts.
  `tempering` helps it to mix where the repulsion is strong.
- `energy` keeps the energy of a `pattern` of points up to date. It finds a point's neighbours
  through one of three indices: `screen`, `adjacency` or `cells`.
- `recording` scores the `draws`, and `intervals` corrects the intervals of their means.
- `radii` chooses the radius, and `cost` estimates the time.

In the kernels, a `point`, `factor`, `potential` or `move` is the number of one. A *location* is a
position in the unit cube, and is passed as an array of them and a row: `locations[row]`.
"""
