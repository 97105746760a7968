"""The installer's work: finding meters, writing a configuration, and proving that it works."""
