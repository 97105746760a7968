"""The agent on a fast clock. Takes the speed and the configuration."""

import signal
import sys
import time
from pathlib import Path

from agent.config import load_config
from agent.runtime import Agent
from agent.runtime.clock import FastClock

agent = Agent(load_config(Path(sys.argv[2])), FastClock(time.time(), float(sys.argv[1])))
signal.signal(signal.SIGTERM, lambda *_: agent.stop())
agent.run()
