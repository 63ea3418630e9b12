"""The mixed-integer linear models, HiGHS on them, and the paper's branch-and-bound."""
