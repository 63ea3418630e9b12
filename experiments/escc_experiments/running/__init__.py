"""Playing episodes, here or on workers, and keeping what is done."""
