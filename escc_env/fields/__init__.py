"""The scenario's fields. Each is declared once, in `table.py`, and the rest follows from that."""
