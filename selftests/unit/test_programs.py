"""Each case of the C test programs, in a process of its own."""

import subprocess

import pytest
from lab.netns import ROOT


def cases():
    for source in sorted(ROOT.glob("selftests/*/test_*.c")):
        program = ROOT / "build/san" / source.relative_to(ROOT).with_suffix("")
        listed = subprocess.run([program, "--list"], check=True, capture_output=True, text=True)
        yield from (pytest.param(program, name, id=name) for name in listed.stdout.split())


@pytest.mark.parametrize("program, name", cases())
def test_case(program, name):
    done = subprocess.run([program, name], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "1 test(s) run" in done.stdout, done.stderr[-5000:]
