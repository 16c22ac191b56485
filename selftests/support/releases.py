"""Earlier releases, as tools/build-releases leaves them."""

import pytest
from lab.netns import ROOT

COMMITS = [
    line for line in (ROOT / "selftests/releases").read_text().splitlines() if line[:1] != "#"
]
TREES = [ROOT / "build/releases" / commit for commit in COMMITS]
each = pytest.mark.parametrize("release", TREES, ids=COMMITS)


def every_keyword(release):
    (file,) = release.glob("selftests/**/every_keyword.conf")
    return file.read_text()


def missing(old, new, where=""):
    """What the old JSON says and the new does not. The new may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            found
            for key in old
            for found in missing(old[key], new.get(key, KeyError), f"{where}.{key}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [found for pair in zip(old, new) for found in missing(*pair, f"{where}[]")]
    return [] if (type(old), old) == (type(new), new) else [f"{where}: {old!r} is now {new!r}"]
