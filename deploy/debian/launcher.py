#!/usr/bin/python3 -I
"""The package's command. It puts the private library first, ahead of any paho or pymodbus that the system has."""

import os
import sys

sys.path.insert(0, os.path.join(os.path.dirname(os.path.dirname(os.path.realpath(__file__))), "lib/substation-agent"))

from agent.cli import main

if os.geteuid() == 0:  # the service reads what `init` and `seed` write through its group, however strict root's umask
    os.umask(os.umask(0o077) & ~0o050)
sys.exit(main())
