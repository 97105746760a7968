"""The gateway's SQLite file: outbox, hourly history and saved state."""
