"""The `lcdif` command: arguments in, summary out."""

import os
import sys
from collections.abc import Sequence

from lcdif_jax.cli.arguments import parse
from lcdif_jax.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 on success, and 2 after one message on standard error if the input is bad."""
    for stream in (sys.stdout, sys.stderr):
        # An item's name must not stop the run on a terminal that cannot show it.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        options = parse(sys.argv[1:] if argv is None else argv)
        # Imported late, so that --help and a mistyped option do not wait for JAX.
        from lcdif_jax.cli import commands

        getattr(commands, options.pop("command"))(**options)
        sys.stdout.flush()
    except InputError as error:
        print(f"lcdif: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("lcdif: interrupted. Earlier results are unchanged.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has left. Python would otherwise complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
