"""Files and folders for inputs that a parser takes by path."""

import atexit
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

_FOLDER = Path(tempfile.mkdtemp(prefix="fuzz-"))


@atexit.register
def remove_scratch():
    shutil.rmtree(_FOLDER, ignore_errors=True)


def scratch_file(name, data):
    path = _FOLDER / name
    path.write_bytes(data)
    return path


@contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory(dir=_FOLDER) as folder:
        yield Path(folder)
