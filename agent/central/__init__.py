"""The centre: collector, database, fleet models and report. The gateway never imports this."""
