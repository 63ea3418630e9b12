"""Reading and writing files. The public names are in `escc_env`."""
