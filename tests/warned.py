"""Catching warnings, or leaving them out."""

import contextlib
import warnings


@contextlib.contextmanager
def warnings_of(file):
    """Gives a list that ends up with the text of every warning. Each must point into this file."""
    said = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield said
    ours = [warning for warning in caught if warning.category is UserWarning]
    assert {warning.filename for warning in ours} <= {file}, [*map(str, ours)]
    said += [str(warning.message) for warning in ours]


@contextlib.contextmanager
def with_idle_fields():
    """For code that mixes fields at random, so that some can change nothing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\w+: .*, as it needs ")
        yield
