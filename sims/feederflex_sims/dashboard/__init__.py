"""The live view: a read-only page, `/healthz` and `/metrics`. See `docs/live-view.md`."""
