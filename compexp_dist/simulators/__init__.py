"""What gives a design its responses: a test function, or the user's own function or program.

`builtin` has the test functions. `user` has a function that the user names, which `loading`
imports, and `pickled` one that is passed from a notebook. `simulator` puts either kind behind one
call on many points. `execution` makes one costly run at a time, in a process of its own.

A store keeps digests of the user's code, so that it is never resumed with other code. They come
from `loading`, `function_text` and `fingerprints`, and must be the same in every release.
"""
