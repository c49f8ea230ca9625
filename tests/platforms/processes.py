"""Python in a process of its own, for settings that JAX reads only once."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def start(*arguments, **settings):
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "PYTHONPATH": str(ROOT), **settings}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], env=environment, cwd=ROOT, **pipes)


def output_of(process):
    try:
        output, errors = process.communicate(timeout=1200)
    finally:
        process.kill()
    assert process.returncode == 0, errors[-4000:]
    return output


def results_of(module, names, **settings):
    return json.loads(output_of(start("-m", f"tests.platforms.{module}", *names, **settings)))
