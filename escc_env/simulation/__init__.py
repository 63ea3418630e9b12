"""Only a path that pickles hold."""
