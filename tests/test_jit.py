import os
import subprocess
import sys

SCRIPT = """
import shutil, sys
import numpy as np
from sbp_gym.jit import kernel

@kernel
def first(values):
    return values[0]

print(first(np.arange(3, 5)))
shutil.rmtree(sys.argv[1])
print(first(np.arange(0.5, 2)))
"""


def test_the_cache_can_be_deleted_during_a_run(tmp_path):
    script, cache = tmp_path / "script.py", tmp_path / "cache"
    script.write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    output = subprocess.check_output([sys.executable, script, cache], env=environment, text=True)
    assert output.split() == ["3", "0.5"]
