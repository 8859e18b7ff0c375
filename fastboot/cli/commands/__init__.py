"""Each command is one module, which defines `SUMMARY`, `EXAMPLE`, `add_flags` and `run`."""
