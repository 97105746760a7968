"""Reading meters: one bus for each port, and the poller that schedules it."""
