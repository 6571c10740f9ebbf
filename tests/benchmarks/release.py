"""The last release, unpacked from git, to measure against in the same run."""

import os
import subprocess
import sys
from contextlib import contextmanager
from tempfile import TemporaryDirectory

from tests.support import ROOT

COMMIT = "2a619b9"


@contextmanager
def release():
    """Yields a function that runs Python with the release's package, and returns its output."""
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "archive", COMMIT, "bilevel_vnt", "models"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)

        def python(*words):
            environment = os.environ | {"PYTHONPATH": folder}
            command = [sys.executable, *map(str, words)]
            return subprocess.check_output(command, cwd=folder, env=environment, text=True)

        yield python
