"""Feeders, from the files of other tools, from tables, or bundled."""
