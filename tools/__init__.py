"""Programs that measure the recogniser and build what it ships. Run them from the root: `python -m tools.NAME`."""
