"""One run of the user's simulator: in a folder and a process of its own, within a time limit.

`runner` and `program_runner` make the run, in these steps.

1. `folders` gives it an empty folder, into which `files` copies what it needs. `templates` fills
   in the point, which `formats` has rounded to what the program will read.
2. `isolation` gives it another process, which `server` implements. There, `calls` calls a function
   or `programs` starts a program, and `processes` ends whatever is left running.
3. `readings` finds its numbers, with `patterns` and `reductions`, and `fault_signs` tells a failure
   of the simulator from a fault of the machine.
4. `kept_files` packs what the store keeps, and later reads other outputs from that.

A run's result, in `results`, has what was read. `outputs` makes the job's row of it.
"""
