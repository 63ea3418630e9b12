"""`escc compile`."""

from escc_env.support.errors import printable
from escc_experiments.precompiling import precompile


def compile_all() -> None:
    """Compile everything now, so that no later run has to: for containers and clusters."""
    print(printable(f"The compiled code is in {precompile()}"))
