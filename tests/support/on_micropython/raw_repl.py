"""A board's raw REPL, which mpremote talks to, on standard input and output. Start it in its argument, the flash."""

import io
import os
import sys

import machine  # noqa: F401 (loaded while its file can still be reached)

PROMPT = "raw REPL; CTRL-B to exit\r\n>"

os.umount("/")
os.mount(os.VfsPosix(sys.argv[1]), "/")
sys.path[:] = ["", "/lib"]
names = {"__name__": "__main__"}
code = b""
while byte := sys.stdin.buffer.read(1):
    if byte == b"\x01":
        sys.stdout.write("R\x00" if code == b"\x05A" else PROMPT)  # the first declines raw-paste mode
        code = b""
    elif byte in (b"\x02", b"\x03"):
        code = b""
    elif byte != b"\x04":
        code += byte
    elif not code:
        sys.stdout.write("OK\r\nMPY: soft reboot\r\n" + PROMPT)
    else:
        sys.stdout.write("OK")
        traceback = io.StringIO()
        try:
            exec(code, names)
        except Exception as error:
            sys.print_exception(error, traceback)
        sys.stdout.write("\x04" + traceback.getvalue() + "\x04>")
        code = b""
