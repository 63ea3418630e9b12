"""Turning users' tables into networks. The public name is `escc_env.import_network`."""
