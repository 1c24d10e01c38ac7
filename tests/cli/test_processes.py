import subprocess
import sys

PROGRAM = """
import time
from functools import partial
from wardflow.cli.processes import on_every_core

for key, _ in on_every_core({seconds: partial(time.sleep, seconds) for seconds in (0, 100, 101)}):
    print(key, flush=True)
"""


def test_the_processes_end_when_the_command_is_killed():
    with subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, text=True) as command:
        assert command.stdout.readline() == "0\n"
        command.kill()
        # The pipe closes only when every process that inherited it has ended.
        assert command.communicate(timeout=30)[0] == ""
