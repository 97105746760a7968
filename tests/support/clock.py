"""For driving an agent without its threads."""

import threading


class HandClock:
    """Moves only when `elapsed_s` is changed."""

    speed = 1.0

    def __init__(self, start_s, elapsed_s=0.0):
        self.start_s = start_s
        self.elapsed_s = elapsed_s
        self.error_s = 0.0  # of the wall clock
        self.synced = True
        self.service = True

    def monotonic(self):
        return self.elapsed_s

    def now(self):
        return self.start_s + self.elapsed_s + self.error_s

    def synchronised(self):
        return self.synced

    def has_time_service(self):
        return self.service


def finish_learning():
    """A fit takes real time, in which such a clock would run on for days."""
    for thread in threading.enumerate():
        if thread.name == "learning":
            thread.join()
