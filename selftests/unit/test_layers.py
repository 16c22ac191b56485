"""The check of dependencies between folders finds what it is for."""

import subprocess

import pytest
from lab.netns import ROOT


@pytest.mark.parametrize(
    "source, line, complaint",
    (
        ("config/a.c", '#include "policy/policy.h"', "user/config must not depend on user/policy"),
        ("config/a.c", '#include "../policy/policy.h"', "must not depend on user/policy"),
        ("control/a.c", '#include "agent.h"', "user/control must not depend on user"),
        ("steer/a.c", '#include "policy/private.h"', "private to its folder"),
        ("bgp/wire/a.c", '#include "util/clock.h"', "has no clock"),
        ("bgp/wire/a.c", "fd = socket(0, 0, 0);", "must not call socket()"),
        ("new/a.c", "", "not listed"),
        ("steer/a.c", '#include "policy/policy.h"', ""),
    ),
)
def test_layers(tmp_path, source, line, complaint):
    for name in ("agent.h", "policy/policy.h", "policy/private.h", "util/clock.h", source):
        (file := tmp_path / "user" / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(line if name == source else "")
    done = subprocess.run(ROOT / "tools/layers", cwd=tmp_path, capture_output=True, text=True)
    assert complaint in done.stderr and done.returncode == bool(complaint)
