"""What the kinds that run Markov chains share: segments, rounds to a precision, and reading draws.

A *batch* is a few chains, and a *segment* is a stretch of their steps. A shard is one segment of
one batch. A chain's state is all that passes between segments, so no number depends on where they
are cut.
"""
