"""Logs that suit journald: one line for each change of state, with repeats folded."""

import logging
import os
import sys
import time

from agent.text import printable

FOLD_S = 600.0
SHOWN_REPEATS = 3  # of one line within FOLD_S
_REMEMBERED_LINES = 256
_SYSLOG_LEVELS = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


class FoldingHandler(logging.Handler):
    """Keeps a flapping meter or link from wearing out the card; the next line shown says how many were left out."""

    def __init__(self) -> None:
        super().__init__()
        self._journal = "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty()
        self._seen: dict[str, tuple[float, int]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = printable(record.getMessage())
        first_at, count = self._seen.pop(text, (time.monotonic(), 0))
        folded = 0
        if time.monotonic() - first_at >= FOLD_S:
            first_at, count, folded = time.monotonic(), 0, count - SHOWN_REPEATS
        self._seen[text] = first_at, count + 1
        if len(self._seen) > _REMEMBERED_LINES:
            del self._seen[next(iter(self._seen))]
        if count >= SHOWN_REPEATS:
            return
        if folded > 0:
            text += f" ({folded} repeats were not shown)"
        if record.exc_info:
            text += "\n" + logging.Formatter().formatException(record.exc_info)
        if self._journal:  # it adds the time itself, and reads the level from this prefix
            prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 3)}>"
        else:
            prefix = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {record.levelname.lower():7} "
        try:
            sys.stderr.write(f"{prefix}{text}\n")
            sys.stderr.flush()
        except (OSError, ValueError):  # a log on a full disk must not stop the metering
            return


def start_logging(level: int = logging.INFO) -> None:
    logger = logging.getLogger("agent")
    logger.handlers = [FoldingHandler()]
    logger.setLevel(level)
    logger.propagate = False
