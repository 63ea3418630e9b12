"""Nodes that move, come and go: reading their paths, pairing them, and sampling their links."""
