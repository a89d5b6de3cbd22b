"""An average of Gaussian processes, each weighed by how well it explains the runs.

A *candidate* is a choice of kernel, transform and trend. A *member* is a candidate with values for
its parameters. The emulator averages members that are drawn from the posterior of both.
"""
