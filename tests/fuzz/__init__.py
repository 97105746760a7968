"""Fuzz targets, one for each parser.

A target is a module with `seeds()`, a list of good inputs; `mutate(data, random)`, which changes an input and keeps its
structure; and `check(data)`, which raises if the product does anything with the input but use it soundly or refuse it.
"""

TARGETS = (
    "mbus",
    "modbus",
    "bridge",
    "firmware",
    "commands",
    "broker",
    "weather",
    "collector",
    "recordings",
    "config",
    "http",
    "register",
    "mapping",
    "site_file",
    "centre",
    "control",
    "lists",
)
