"""The real command, which sends itself a signal at a chosen moment.

python -m tests.runtime.interrupted_run SIGNAL STAGE during|after ARGUMENTS...
"""

import os
import signal
import sys
import threading
import time

from promethee_scale.cli.main import run_as_program
from promethee_scale.runtime import ranking
from promethee_scale.runtime.steps import Call
from promethee_scale.stages.task import Task

name, stage, moment = (sys.argv.pop(1) for _ in range(3))
current = threading.local()
call, check, publish = Call.__call__, Task.check, ranking.publish


def stop():
    os.kill(os.getpid(), getattr(signal, name))
    time.sleep(0.5)


def calling(self, *needed):
    current.stage, current.checks = self.step.stage, 0
    outcome = call(self, *needed)
    if (self.step.stage, "after") == (stage, moment):
        stop()
    return outcome


def checking(self):
    current.checks = getattr(current, "checks", 0) + 1
    if (getattr(current, "stage", None), "during", current.checks) == (stage, moment, 3):
        stop()
    check(self)


def publishing(*arguments):
    if (stage, moment) == ("publish", "during"):
        os.fsync = lambda _: stop()
    publish(*arguments)


Call.__call__, Task.check, ranking.publish = calling, checking, publishing
run_as_program()
