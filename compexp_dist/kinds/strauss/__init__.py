"""The kind `strauss`: independent Markov chains of a Strauss process, with checkpoints.

A *sweep* offers one move to each point. A *draw* is the design that is recorded after every `thin`
sweeps, and a *trace* is the series of one quantity, such as mindist, over a chain's draws.
"""
