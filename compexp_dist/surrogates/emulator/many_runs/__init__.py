"""The emulator for more runs than one matrix can hold. Time and memory are linear in the runs.

It is the sum of two Gaussian processes, on the scale of a transform:

- The *global* one has the kernel that the usual search finds on a sample. It is fitted to all the
  runs through some `inducing` points, which `selection` chooses.
- The *local* one predicts what that leaves, from a point's nearest `neighbours` among the runs.
  `local_fit` estimates its parameters.

`process` adds them up, `calibration` sizes its intervals, and `model` is the `Surrogate`.
"""
