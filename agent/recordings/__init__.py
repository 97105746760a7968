"""Reading exported files and replaying them through the live checks."""
