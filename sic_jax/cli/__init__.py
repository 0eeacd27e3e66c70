"""The `sic` command: flags in, messages out."""
