"""Wired M-Bus (EN 13757). `frame` to `readings` take bytes and return values; `master`, `bus` and `scan` do I/O."""
