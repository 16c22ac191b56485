"""Reading, checking, printing and reloading the configuration."""

import re
import signal
import subprocess

import pytest
from lab.agent import BINARIES
from lab.netns import ROOT, wait_for
from lab.network import GOLD, SILVER
from support import conf, topo
from support.wire import Traffic

EVERY = conf.EVERY_KEYWORD
POLICY = "policy color 1 endpoint ::1\n"
PATH = POLICY + "  candidate-path preference 1 "


@pytest.fixture
def srpmd(tmp_path):
    def run(text, *options):
        (tmp_path / "f").write_bytes(text.encode() if isinstance(text, str) else text)
        return subprocess.run(
            [BINARIES / "srpmd", *options, "-c", "f"], cwd=tmp_path, capture_output=True, text=True
        )

    return run


def test_the_normal_form_of_every_keyword_is_itself(srpmd):
    printed = srpmd(EVERY, "--print", "--show-secrets").stdout
    assert [line for line in printed.splitlines() if line] == [
        line for line in EVERY.splitlines() if line
    ]
    hidden = srpmd(EVERY, "--print").stdout
    assert "s3cret" not in hidden and srpmd(hidden, "--check").returncode == 0


def test_the_file_of_every_keyword_and_the_manual_have_them_all():
    source = "".join(file.read_text() for file in (ROOT / "user/config").glob("*.c"))
    keywords = set(re.findall(r'(?:KEYWORD|SETTING|GLOBAL|NEIGHBOR)\("([a-z0-9-]+)"', source))
    assert len(keywords) > 60 and keywords <= {
        line.split()[0] for line in EVERY.splitlines() if line
    }
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in ("configuration", "dynamic"))
    assert not {keyword for keyword in keywords if keyword not in text}


SMALL = conf.BPF + "classifier\n  dscp ef forwarding-class 1\n" + conf.PER_FLOW
SAVED = {
    "crlf": SMALL.replace("\n", "\r\n"),
    "cr": SMALL.replace("\n", "\r"),
    "bom": "\ufeff" + SMALL,
    "utf-16": SMALL.encode("utf-16"),
    "utf-16-be": SMALL.encode("utf-16-be"),
    "utf-32": SMALL.encode("utf-32"),
    "tabs": SMALL.replace("  ", "\t").replace(" ", "\t"),
    "no-break": SMALL.replace(" ", "\xa0"),
    "no-break-latin": SMALL.replace(" ", "\xa0").encode("latin1"),
    "upper": SMALL.upper(),
    "unterminated": SMALL.rstrip(),
    "comments": SMALL.replace("\n", " ! café\n# \x85\n").encode("latin1"),
    "shifted": re.sub("(?m)^", "   ", SMALL),
    "shift-jis": SMALL.replace("\n", " # 表示\n").encode("shift_jis"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it(srpmd, form):
    clean = srpmd(SMALL, "--print").stdout
    assert "dscp 46" in clean and srpmd(SAVED[form], "--print").stdout == clean


@pytest.mark.parametrize(
    "text, error",
    (
        ("rooter-id 192.0.2.1", '1: unknown keyword "rooter-id"; did you mean "router-id"?'),
        (
            POLICY + "candidate-path preference 1 explicit",
            '2: "candidate-path" cannot stand here; expected it indented under "policy"',
        ),
        (
            PATH + "explicit\n  segment-list A",
            '3: "segment-list" .* indented under "candidate-path"',
        ),
        ("datapath bpf\n  compression", '2: "compression" is indented under "datapath"'),
        ("datapath bpf\ndatapath none", '2: duplicate "datapath"'),
        ("datapath fast", '1: .*expected auto, kernel, bpf or none, found "fast"'),
        (POLICY * 2, "2: duplicate policy .* line 1"),
        (PATH + "explicit\n    segment-list A", "3: undefined segment-list A"),
        ("segment-list A\nsegment-list A", "2: duplicate segment-list A"),
        (PATH + "explicit\n" + PATH[len(POLICY) :] + "explicit", "3: duplicate candidate-path"),
        ("policy color 0 endpoint ::1", '1: .*a color from 1 to 4294967295, found "0"'),
        (PATH + "explicit\n    metric te", "3: .*of type dynamic, but this one is explicit"),
        (PATH + "dynamic\n    segment-list A", "3: .*of type explicit, but this one is dynamic"),
        (PATH + "dynamic\n    metric hops", "3: .*expected igp, te or delay"),
        (PATH + "dynamic\n    affinity include-all 256", "3: .*from 0 to 255"),
        (PATH + "dynamic\n    affinity include-all 0x8", "3: .*numbers of bits, not a mask"),
        ("policy color 1 endpoint ::\n" + PATH[len(POLICY) :] + "dynamic", "2: .*is not null"),
        (PATH + "dynamic\n    affinity include-all 2\n    affinity exclude-any 2", "4: .*in both"),
        (PATH + "dynamic\n    exclude srlg " + " ".join(map(str, range(65))), "3: .*limit of 64"),
        (PATH + "dynamic\n  advertise no-advertise", "2: an advertised path cannot be dynamic"),
        ("on-demand color 1\n" * 2, "2: duplicate on-demand color 1; the first is on line 1"),
        ("on-demand color 1\n  binding-sid 99", '2: "binding-sid" cannot stand in on-demand'),
        ("on-demand color 1\n  drain", '2: "drain" cannot stand in on-demand'),
        ("on-demand color 1\n  advertise no-advertise", '2: "advertise" cannot stand in on-demand'),
        (
            "".join(
                f"on-demand color {n}\n candidate-path composite\n  color {3 - n}\n" for n in (1, 2)
            ),
            "1: on-demand color 1: its constituents form a cycle",
        ),
        (PATH + "composite\n    color 1", "3: .*policy's own"),
        (PATH + "explicit\n    color 2", "3: .*of type composite"),
        (
            PATH + "per-flow\n    forwarding-class 1 color 2\n    forwarding-class 1 color 3",
            "4: duplicate forwarding-class 1",
        ),
        (conf.explicit(1, [GOLD] * 17), r"\d+: .*17 segments, over the limit of 16"),
        (conf.explicit(1, *[[GOLD]] * 65), r"\d+: .*limit of 64"),
        ("steer 192.0.2.1/24 color 1 endpoint ::1", "1: .*without host bits, such as 192.0.2.0/24"),
        ("neighbor 192.0.2.1\n  remote-as 1", '1: .*needs "(router-id|local-as)"'),
        ("code-points\n  constituent 12", "2: .*already has a meaning"),
        ("user " + "x" * 5000, "1: .*limit of 4096"),
        ("user caf\xe9", "1: only printable ASCII"),
        ("datapath bpf\n\0", "1: .*NUL"),
        (
            conf.parent(1, "explicit", policy_lines=["advertise no-advertise"]),
            "3: .*would call it malformed.*condition 11",
        ),
        (
            conf.parent(
                1, "composite", "color 2 weight 0", policy_lines=["advertise no-advertise"]
            ),
            "3: .*condition 3",
        ),
        (
            conf.parent(
                1,
                "per-flow",
                "forwarding-class 1 color 2",
                "forwarding-class default action drop",
                policy_lines=["advertise no-advertise"],
            ),
            "3: .*cannot carry",
        ),
    ),
)
def test_an_error_names_file_line_and_cause(srpmd, text, error):
    done = srpmd(text, "--check")
    assert done.returncode == 1 and re.match("f:" + error, done.stderr), done.stderr


def test_several_errors_are_reported_in_one_run_and_no_password_with_them(srpmd):
    done = srpmd(
        conf.FED
        + "  password two words\n  prot 1\npolcy\n  anything\n"
        + PATH
        + "explicit\n    segment-list A\n",
        "--check",
    )
    assert [line.split(":")[1] for line in done.stderr.splitlines()] == ["8", "9", "10", "14"]
    assert "two" not in done.stderr and '"words"' not in done.stderr


@pytest.mark.parametrize(
    "options, status",
    ((["--check", "--print"], 2), (["--frob"], 2), (["extra"], 2), (["--help"], 0)),
)
def test_usage(srpmd, options, status):
    assert srpmd("", *options).returncode == status


def test_a_bad_reload_changes_nothing_and_a_good_one_loses_nothing(net, start):
    agent = start(net, conf.BPF + conf.PER_FLOW)
    with Traffic(net, (topo.DST, 8), (topo.DST, 16)) as traffic:
        for bad in (conf.BPF + "nonsense\n", "datapath none\n", conf.BPF + "metrics 192.0.2.77\n"):
            agent.write(bad)
            done = agent.ctl("reload", check=False)
            assert done.returncode == 1 and str(agent.file) in done.stderr
        traffic.a_few_more()
        agent.write(conf.BPF + conf.PER_FLOW.replace(SILVER, "2001:db8:200::2"))
        agent.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "reloaded" in agent.log)
        agent.settle()
    assert traffic.ways == [[topo.VIA_GOLD], [topo.VIA_SILVER, ("core1", "2001:db8:200::2")]]


def test_datapath_kernel_starts_or_names_what_is_missing(net):
    probe = f"ip route add 2001:db8:9::/48 encap seg6 mode encap segs {GOLD} dev core0"
    has_seg6 = not net.head.run(*probe.split(), check=False).returncode
    (net.lab.folder / "f").write_text("datapath kernel\n" + conf.steer(1))
    done = net.head.run(
        "timeout",
        "--preserve-status",
        "3",
        BINARIES / "srpmd",
        "-c",
        net.lab.folder / "f",
        "-s",
        net.lab.folder / "s",
        check=False,
    )
    assert ("CONFIG_IPV6_SEG6_LWTUNNEL" in done.stderr) != has_seg6
    assert done.returncode == ("CONFIG_" in done.stderr) and "srpm0" not in net.head.ip("link")
