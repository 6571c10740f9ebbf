import subprocess
import sys

import pytest

from tests.support import ROOT


@pytest.fixture
def cli():
    """Run the program as a user would, from the project's root."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "bilevel_vnt", *map(str, arguments)]
        options = {"cwd": ROOT, "timeout": 300, "encoding": "utf-8"} | options
        return subprocess.run(command, capture_output=True, check=False, **options)

    return run
