"""The paper's Figures 3 to 7 and its claims."""
