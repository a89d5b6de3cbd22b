"""Linear orthogonal arrays (Jourdan and Collombier 2001).

An array of q^k runs and d factors is the span of the rows of a k x d *generator* over GF(q), and k
is its *rank*. The searches hold a generator as its d columns, each coded as the integer whose
base-q digits are its entries, top row lowest.

- An array has *strength* t if any t factors show every combination of their levels equally often.
- A *word* is a vector that is orthogonal to every run, and the words form the *dual*. A word's
  *length* is the number of its entries that are not 0. The shortest has length t + 1.
- A *class* holds the arrays that differ only in the order of their factors.
- A *translate*, or coset, is an array with one vector, the *shift*, added to every run.

`walk` lists the classes, `candidates` expands them into arrays, and `search` scores those and keeps
the best. `regular` is a faster search for minimum aberration alone. Arrays that need not be linear
are searched for in `general`, and built by rule in `constructions`.
"""
