"""The physics and the event rules, compiled. docs/architecture.md walks through them."""
