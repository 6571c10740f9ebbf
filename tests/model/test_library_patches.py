import subprocess
import sys

from tests.support import SHOP


def test_the_adapter_leaves_no_trace_and_no_warning():
    script = (
        "import sys, numpy, bilevel_vnt as bv; bv.build_model(bv.load(sys.argv[1]));"
        "assert 'pao' in sys.modules and 'pyutilib' not in sys.modules;"
        "assert not hasattr(numpy, 'NINF')"
    )
    done = subprocess.run([sys.executable, "-c", script, SHOP], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
