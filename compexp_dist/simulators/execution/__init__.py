"""One run of the user's simulator: in a folder and a process of its own, within a time limit."""
