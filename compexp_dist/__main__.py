"""`python -m compexp_dist` is the `compexp` command."""

from compexp_dist.cli import main

if __name__ == "__main__":
    main()
