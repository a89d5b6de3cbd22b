"""The emulator: an ensemble of Gaussian processes, each weighed by how well it explains the runs.

A *candidate* is a choice of kernel, transform and trend. A *draw* is a candidate with values for
its parameters, drawn from the posterior of both. Each draw makes one process of the ensemble.
"""
