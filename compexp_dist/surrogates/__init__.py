"""Models that predict a simulator from its runs.

There are three: the `emulator`, plain `kriging`, and the `projection` estimator. Each meets the
`Surrogate` protocol, and works in the unit cube.
"""
