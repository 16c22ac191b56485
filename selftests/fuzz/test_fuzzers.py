"""A short seeded run of each fuzzer, or with --seconds a long one."""

import pytest
import seeds
from lab.netns import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("target", seeds.TARGETS)
def test_fuzzer_finds_nothing(target, box, request):
    corpus, log = box.lab.folder / "corpus", box.lab.folder / "log"
    seconds = request.config.getoption("seconds")
    seeds.write(target, corpus)
    fuzzer = box.start(
        ROOT / f"build/fuzz/selftests/fuzz/fuzz_{target}",
        corpus,
        "-max_len=4096",
        "-timeout=30",
        f"-max_total_time={seconds}" if seconds else "-runs=8000",
        "-close_fd_mask=2",
        f"-seed={request.config.getoption('seed')}",
        f"-artifact_prefix={ROOT}/build/",
        log=log,
    )
    assert fuzzer.wait((seconds or 0) + 300) == 0, log.read_text()[-5000:]
    assert "DONE" in log.read_text()
