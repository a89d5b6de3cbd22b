"""The `compexp` command. It parses, calls the library and prints."""

from compexp_dist.cli.process import main

__all__ = ["main"]
