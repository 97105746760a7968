"""CSV on standard output."""

import csv
import sys
from collections.abc import Iterable, Sequence

from agent.text import csv_text


def print_csv(names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(csv_text, names))
    writer.writerows([csv_text(cell) if type(cell) is str else cell for cell in row] for row in rows)
