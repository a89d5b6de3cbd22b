"""The index for the commonest model: one plain potential, whose points move in turn.

It keeps the neighbours as `adjacency` does, but finds those of a *block* of proposals at once,
before any is decided. A decision then waits for no arithmetic. Each proposal is compared with every
point, and with the proposals before it in its block, since those may be accepted.

`arrays` has the index, `comparing` finds the neighbours, and `deciding` takes them in turn.
"""
