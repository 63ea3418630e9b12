"""What episodes come from, as tables for compiled code: scenarios that draw, and networks."""
