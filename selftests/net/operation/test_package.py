"""What a new user does: clone, build, install, start the service, and run the demo."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from lab.netns import ROOT, wait_for
from lab.network import GOLD, SILVER
from support import conf, topo
from support.state import footprint
from support.wire import Traffic

PACKAGING = ROOT / "tools/packaging"
INSTALLED = {
    "sbin/srpmd",
    "bin/srpmctl",
    "share/man/man8/srpmd.8",
    "share/man/man8/srpmctl.8",
    "share/man/man5/srpmd.conf.5",
    "share/bash-completion/completions/srpmctl",
    "share/bash-completion/completions/srpmd",
    "share/doc/srpm/examples/srpmd.conf",
    "lib/systemd/system/srpmd.service",
}


def run(*argv, **options):
    done = subprocess.run(
        argv,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env={"PATH": os.environ["PATH"]},
        **options,
    )
    assert done.returncode == 0, done.stdout[-4000:]
    return done.stdout


def package():
    (found,) = (ROOT / "build/deb").glob("srpm_*.deb")
    return found


@pytest.mark.slow
def test_a_clone_builds_with_clang_and_installs_under_a_prefix(tmp_path):
    clone, stage = tmp_path / "clone", tmp_path / "stage"
    run(
        "git",
        "clone",
        "--upload-pack",
        "git -c safe.directory=* upload-pack",
        f"file://{ROOT}",
        clone,
    )
    (config := stage / "etc/srpm/srpmd.conf").parent.mkdir(parents=True)
    config.write_text("datapath none\n")
    run("make", "-C", clone, "CC=clang", "install", f"DESTDIR={stage}", "PREFIX=/opt/srpm")
    run("rm", "-r", clone)
    prefix = stage / "opt/srpm"
    assert {str(f.relative_to(prefix)) for f in prefix.rglob("*") if f.is_file()} == INSTALLED
    assert run(prefix / "sbin/srpmd", "--print", "-c", config) == "datapath none\n"
    unit = (prefix / "lib/systemd/system/srpmd.service").read_text()
    assert "ExecStart=/opt/srpm/sbin/srpmd\n" in unit


def test_a_warning_stops_the_build_only_in_ci(tmp_path):
    def status(*settings):
        argv = ["make", "-B", f"BUILD={tmp_path}", "CPPFLAGS=-DX=1 -DX=2", *settings]
        env = {"PATH": os.environ["PATH"]}
        return subprocess.run([*argv, tmp_path / "user/util/queue.o"], cwd=ROOT, env=env).returncode

    (setting,) = re.findall(r"(?m)^export (WERROR=.*)", (ROOT / ".ci/run").read_text())
    assert status() == 0 and status(setting) != 0


@pytest.mark.slow
def test_the_package_is_clean_under_lintian():
    assert run("lintian", "--allow-root", "--fail-on", "error,warning", package()) == ""


def test_the_manual_pages_are_well_formed():
    pages = list(ROOT.glob("build/man/*"))
    assert len(pages) == 3 and run("mandoc", "-Tlint", "-Wwarning", *pages) == ""


@pytest.mark.parametrize(
    "page, source", (("srpmd.8", "srpmd"), ("srpmctl.8", "cli"), ("srpmd.conf.5", "configuration"))
)
def test_a_manual_page_has_every_word_of_its_source_and_no_markup(page, source):
    shown = re.sub(".\b", "", run("mandoc", "-Tutf8", "-Owidth=999", ROOT / "build/man" / page))
    written = (ROOT / f"docs/{source}.md").read_text()
    written = re.sub(r"(?m)^(# .*|```.*|\|.*\n\|-.*)|\]\(.*?\)", " ", written)
    words = set(re.findall(r"\w+", written.lower()))
    assert len(words) > 100 and words <= set(re.findall(r"\w+", shown.lower()))
    assert not re.search(r"```|\]\(|\\\||\|---|`\w", shown)


def test_the_example_loads_as_shipped_and_uncommented(tmp_path):
    shipped = PACKAGING / "srpmd.conf"
    assert run(ROOT / "build/srpmd", "--print", "-c", shipped) == ""
    lines = [line[1:] for line in shipped.read_text().splitlines() if not line.startswith("##")]
    (tmp_path / "f").write_text("\n".join(lines))
    assert "policy color" in run(ROOT / "build/srpmd", "--print", "-c", tmp_path / "f")


@pytest.mark.parametrize(
    "line, offered",
    (
        ("srpmctl sho", "show"),
        ("srpmctl -j show p", "policy"),
        ("srpmd --cl", "--cleanup"),
        ("srpmctl clear neighbor 2001:db8::1 s", "soft stale"),
        ("srpmctl drain color 1 e", "endpoint"),
        ("srpmctl ping count ", ""),
    ),
)
def test_bash_completion(line, offered):
    assert completions(line) == offered


def test_every_word_of_the_help_is_completed():
    usage = re.sub(r"\n {8}", " ", run(ROOT / "build/srpmctl", "--help"))
    for command in re.findall(r"(?m)^  ([a-z].*)", usage):
        words = re.findall(r"[a-z][a-z0-9-]*", command)
        count = 2 if words[0] in ("show", "clear", "shutdown", "enable") else 1
        line = " ".join(
            [
                "srpmctl",
                *words[:count],
                *["::1"]
                * (" ADDRESS" in command[:26] and "[" not in command[: command.find("ADDRESS")]),
            ]
        )
        offered = {
            word for more in ("", " debug") for word in completions(f"{line}{more} ").split()
        }
        before = " ".join(["srpmctl", *words[: count - 1], ""])
        assert words[count - 1] in completions(before).split()
        assert set(words[count:]) <= offered, command


def completions(line):
    script = f"""source {PACKAGING}/srpmctl.bash
        COMP_LINE="{line}"; COMP_POINT={len(line)}
        COMP_WORDS=({line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        read -r -a spec < <(complete -p "$COMP_WORDS")
        "${{spec[-2]}}" "$COMP_WORDS" "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"
        echo "${{COMPREPLY[@]}}" """
    return run("bash", "-c", script).strip()


@pytest.mark.slow
def test_the_demo_prints_what_the_readme_shows_and_cleans_up():
    demo = subprocess.Popen([ROOT / "tools/demo"], stdout=subprocess.PIPE, text=True)
    printed = demo.communicate(timeout=120)[0]
    assert demo.returncode == 0 and f"srpm{demo.pid}-" not in run("ip", "netns")
    shown = (ROOT / "README.md").read_text().split("```text\n")[1].split("```")[0]
    rows = [line for line in shown.splitlines() if line.startswith("==") or " core" in line]
    assert len(rows) > 8 and set(rows) <= set(printed.splitlines())


class Systemd:
    """A service manager in a container of its own, which starts only what it is told to."""

    def __init__(self, ns):
        units = Path("/etc/systemd/system")
        (units / "srpmd.service.d").mkdir()
        (units / "srpmd.service.d/alone.conf").write_text(
            "[Unit]\nDefaultDependencies=no\n[Service]\nStandardOutput=append:/run/srpmd.log\n"
        )
        (units / "nothing.target").write_text("[Unit]\nDefaultDependencies=no\n")
        (units / "systemd-tmpfiles-setup.service").symlink_to(os.devnull)
        outer = ns.start(
            "unshare",
            "--pid",
            "--kill-child",
            "--mount-proc",
            "--cgroup",
            "/lib/systemd/systemd",
            "--unit=nothing.target",
            "--log-target=null",
            "--show-status=false",
            log=ns.lab.folder / "log",
            env={"container": "other"},
        )
        children = Path(f"/proc/{outer.pid}/task/{outer.pid}/children")
        self.inside = ("nsenter", "--all", "--target", wait_for(children.read_text).strip())
        wait_for(Path("/run/systemd/private").exists, "systemd")

    def __call__(self, *words):
        return run(*self.inside, "systemctl", *words, "srpmd").strip()


@pytest.mark.vm
def test_the_installed_service_steers_reloads_and_recovers_from_a_kill(net):
    before, config = footprint(net.head), Path("/etc/srpm/srpmd.conf")
    run("dpkg", "--install", package())
    systemctl = Systemd(net.head)
    config.write_text(conf.BPF + "user nobody\n" + conf.PER_FLOW)
    config.chmod(0o644)
    try:
        systemctl("start")
        wait_for(lambda: net.way(topo.DST, 8) == topo.VIA_GOLD)
        assert topo.DST[:-1] in net.head.run("ip", "-6", "route", "show", "proto", "srpm").stdout
        config.write_text(config.read_text().replace(GOLD, SILVER))
        systemctl("reload")
        wait_for(lambda: net.way(topo.DST, 8) == topo.VIA_SILVER)
        with Traffic(net, (topo.DST, 8)) as traffic:
            systemctl("kill", "--signal=KILL")
            wait_for(
                lambda: systemctl("show", "--property=NRestarts,SubState").split()
                == ["NRestarts=1", "SubState=running"],
                "the restart",
            )
        assert traffic.ways == [[topo.VIA_SILVER]]
        systemctl("stop")
    finally:
        print(Path("/run/srpmd.log").read_text())
    assert footprint(net.head) == before
    run(*systemctl.inside, "dpkg", "--purge", "srpm")
    assert not config.exists()
