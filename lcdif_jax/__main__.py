"""`python -m lcdif_jax` is the `lcdif` command."""

import sys

from lcdif_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
