"""The kinds of job. Each is a package with the same four parts, and holds no formula.

settings   Its keys, and their checks.
stages     Its `Case`, which resolves the keys, and the `Stage`s that compute it.
result     Its `Result`, which reads a store.
report     Its `REPORT`: the result in words and charts.
"""
