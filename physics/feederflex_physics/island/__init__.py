"""A balanced three-phase island with no slack bus. `docs/microgrid.md` derives the model."""
