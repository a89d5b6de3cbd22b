"""One run of the user's simulator: in a folder and a process of its own, within a time limit.

`runner` makes the run, in these steps.

1. `folders` gives it an empty folder, into which `files` copies what it needs. `templates` fills
   in the point, which `formats` has rounded to what the program will read.
2. `isolation` gives it another process, which `server` implements. There, `calls` calls a function
   or `programs` starts a program, and `processes` ends whatever is left running.
3. `outputs` reads its numbers, with `patterns`, and `fault_signs` tells a failure of the simulator
   from a fault of the machine.
"""
