"""The coordinator: its core, its strategies and their optimisation problems."""
