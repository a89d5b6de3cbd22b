"""Speed, memory and accuracy, as ratios measured side by side. See docs/performance.md.

A *suite* is a module whose `rows()` yields the rows of the table, and `__main__` lists them. The
rest is shared: `harness` measures, `simulators` has the test functions, `families` the designs, and
`baseline` the Strauss samplers.
"""
