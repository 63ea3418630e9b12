"""Saying what to install before an import fails."""

from importlib.util import find_spec


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(extra: str, *modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise MissingExtraError(
                f"this needs the [{extra}] extra ({module} is missing); "
                f'in a checkout of escc-env, run: pip install ".[{extra}]"'
            )
