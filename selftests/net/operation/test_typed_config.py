"""Configuration as people type it: includes, FRR's habits, slips, and a dry run of reload."""

import json
import os
import re
import subprocess

import pytest
from lab import bgp
from lab.agent import BINARIES
from lab.network import GOLD, SILVER
from support import conf, feeds, topo
from support.feeds import Feeder

KEY = "tcp-ao send-id 1 receive-id 1 algorithm hmac-sha-1-96"


@pytest.fixture
def srpmd(tmp_path):
    """Writes the files, the first of which is the main one, and runs from another folder."""

    def run(files, *options):
        files = {"f": files} if isinstance(files, str) else files
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        argv = (BINARIES / "srpmd", *(options or ["--print"]), "-c", tmp_path / next(iter(files)))
        done = subprocess.run(argv, cwd="/", capture_output=True, text=True, timeout=60)
        assert bool(done.returncode) == bool(done.stderr)
        return done.stdout + done.stderr.replace(f"{tmp_path}/", "")

    return run


def test_includes_are_read_in_order_beside_the_file_that_names_them(srpmd):
    files = {
        "a[1]/main": "include conf.d/*.conf\ninclude none/*.conf\n"
        + conf.neighbor("include secret", "port 9"),
        "a[1]/conf.d/20.conf": "fast-path second\ninclude ../more/identity\n",
        "a[1]/conf.d/10.conf": "fast-path first\n",
        "a[1]/conf.d/10.conf~": "nonsense\n",
        "a[1]/more/identity": conf.IDENTITY,
        "a[1]/secret": "password hush\n",
    }
    flat = conf.IDENTITY + "fast-path first second\n" + conf.neighbor("password hush", "port 9")
    assert srpmd(files, "--print", "--show-secrets") == srpmd(flat, "--print", "--show-secrets")


@pytest.mark.parametrize(
    "files, error",
    (
        ({"f": "\ninclude g\n", "g": "\n\ndatapath fast\n"}, "g:3: datapath: expected"),
        ({"f": "include g\n\nwrong\n", "g": "compression\n" + "\n" * 9}, "f:3: unknown keyword"),
        ({"f": "segment-list A\ninclude g\n", "g": "\nsegment-list A"}, "g:2: .* line 1 of f"),
        ({"f": "compression\ninclude g\n", "g": "compression\n"}, 'g:1: duplicate "compression"'),
        ({"f": "include g\n", "g": "include h\n", "h": "\ninclude ./g\n"}, "h:2: .*g: .*a loop"),
        ({"f": "include *\n"}, "f:1: .*a loop"),
        ({f"f{n}": f"include f{n + 1}\n" for n in range(11)}, "f8:1: .*deeper than the limit of 8"),
        ({"f": "include g\n"}, "f:1: cannot include g: there is no such file"),
        ({"f": "include d\n", "d/x": ""}, "f:1: .*not a regular file"),
        ({"f": "include g\n" * 4097, "g": ""}, "f:4097: .*limit of 4096 files"),
        ({"f": "include g\n" * 65, "g": "!" * (1 << 20)}, "f:64: .*limit of 64 MiB"),
        ({"f": "include g\n  compression\n", "g": ""}, 'f:2: .* under "include"'),
    ),
)
def test_an_error_in_or_about_an_include_names_its_own_place(srpmd, files, error):
    assert re.match(error, srpmd(files))


def test_an_included_fifo_does_not_block(srpmd, tmp_path):
    os.mkfifo(tmp_path / "g")
    assert "not a regular file" in srpmd("include g\n")


def test_frr_habits_mean_the_same(srpmd):
    typed = """router-id 192.0.2.2
local-as 1.10
neighbor 192.0.2.1 remote-as 1.10
neighbor 192.0.2.3 remote-as 65000
 passive
exit
neighbor 192.0.2.1 description controller
sid-database
 mpls label 16001 via 192.0.2.130
 node 192.0.2.9 mpls label 16009
 exit
segment-list A
 index 10 mpls label 16001
 index 20 node 192.0.2.9 mpls
exit
policy color 1 endpoint 192.0.2.9
 candidate-path preference 1 explicit
  segment-list A
 exit
exit
vrf red
 route-target 1.10:7
exit-vrf
!
end
"""
    plain = re.sub(r"(?m)^ *(exit.*|end|.* description .*)\n", "", typed).replace("1.10", "65546")
    plain = plain.replace("mpls label", "mpls-label").replace(" remote-as", "\n remote-as")
    plain = plain.replace(
        "as 65546\nneighbor 192.0.2.3", "as 65546\n description controller\nneighbor 192.0.2.3"
    )
    assert "remote-as 65546\n  description controller" in srpmd(typed) == srpmd(plain)


@pytest.mark.parametrize(
    "text, error",
    (
        ("local-as 1.65536", "1: local-as: expected an AS number"),
        ("local-as 0.0", "1: local-as: expected an AS number"),
        (
            conf.NONE + "neighbor ::1 remote-as 1\nneighbor ::1 remote-as 2",
            '5: duplicate "remote-as"',
        ),
        (conf.NONE + "neighbor ::1 remote-as 1\n  remote-as 2", '5: duplicate "remote-as"'),
        (
            conf.NONE + "neighbor ::1 remote-as 1 extra",
            "4: remote-as: expected the end of the line",
        ),
        ("segment-list A\nexit\n  index 1 mpls label 16", '3: "index" is indented under "exit"'),
        (conf.FED + "  activate", '8: unknown keyword "activate" under "neighbor"\n'),
        (conf.FED + "  prot 1", '8: unknown keyword "prot"; did you mean "port"'),
        ("neighbour ::1", '1: .*did you mean "neighbor"'),
        ("hostname r1", '1: unknown keyword "hostname"\n'),
        ("shutdown", '1: .*expected it indented under "neighbor"'),
        (conf.FED + "  shutdown message " + "x" * 256, "8: .*limit of 255 octets"),
        (conf.FED + r'  shutdown message "\xc0\x80"', "8: .*not UTF-8"),
        (conf.FED + f"  {KEY} secret a\n  {KEY} secret b", "9: .*another key has this send-id"),
        (conf.FED + f"  {KEY} secret a\n  password b", "5: .*not both"),
        (conf.FED + f"  {KEY} secret " + "x" * 81, "8: .*limit of 80"),
        (conf.FED + f"  {KEY}", "8: .*expected send-id, receive-id, algorithm and secret"),
        (
            conf.parent(
                1, "composite", "color 2", policy_lines=["advertise no-advertise", "drain"]
            ),
            "1: .*at its headend",
        ),
    ),
)
def test_errors(srpmd, text, error):
    assert re.match("f:" + error, srpmd(text))


@pytest.mark.parametrize(
    "line",
    (
        f"{KEY} secret hush hush",
        f"{KEY} hush",
        "tcp-ao send-id hush",
        f"{KEY} secret-hex hush",
        "tcp-ao algorithm hush",
    ),
)
def test_no_error_quotes_what_could_be_a_secret(srpmd, line):
    said = srpmd(conf.FED + f"  {line}\n")
    assert said.startswith("f:8: tcp-ao") and "hush" not in said


def test_a_secret_is_printed_only_on_request_and_then_loads_again(srpmd):
    text = conf.FED + f'  {KEY} secret "hush now"\n'
    text += "  tcp-ao secret-hex 6800 algorithm hmac-sha-256 receive-id 3 send-id 2\n"
    shown = srpmd(text, "--print", "--show-secrets")
    assert '"hush now"' in shown and "hmac-sha-256-128 secret-hex 6800" in shown
    assert srpmd(shown, "--print", "--show-secrets") == shown
    assert not re.search("hush|6800", srpmd(text)) and "! tcp-ao send-id 2" in srpmd(text)


def neighbors(*extra):
    return "".join(
        conf.neighbor(*lines, address=f"127.0.0.{n}") for n, lines in enumerate(extra, 2)
    )


def test_a_dry_run_says_what_the_reload_then_does_and_changes_nothing(net, start):
    def config(sid, *extra):
        policy = conf.parent(1, "explicit", "segment-list A") + conf.steer(1)
        return conf.IDENTITY + conf.BPF + conf.segment_list("A", sid) + policy + neighbors(*extra)

    agent = start(net, config(GOLD, [], [], [], [], []))
    peers = [Feeder.of(agent, f"127.0.0.{n}", extra=bgp.capability(2)) for n in range(2, 7)]
    assert agent.ctl("reload dry-run").stdout == "Nothing would change.\n"
    after = config(SILVER, ["description x"], ["hold-time 30"], ["max-memory 9"], ["shutdown"])
    agent.write(after + conf.neighbor(address="127.0.0.9"))
    said = json.loads(agent.ctl("-j reload --dry-run").stdout)
    assert {s["address"][-1]: s["action"] for s in said["sessions"]} == {
        "3": "reset",
        "4": "refresh",
        "5": "close",
        "6": "close",
        "9": "start",
    }
    assert {
        "action": "change",
        "line": "segment-list A",
        "removed": [f"index 0 srv6-sid {GOLD}"],
        "added": [f"index 0 srv6-sid {SILVER}"],
    } in said["changes"] and len(said["changes"]) == 7
    assert "127.0.0.3 would be reset: hold-time has changed" in agent.ctl("reload dry-run").stdout
    assert net.way(topo.DST) == topo.VIA_GOLD and agent.summary()["neighbors_established"] == 5
    agent.ask("reload")
    assert [peer.notification() for peer in (peers[1], *peers[3:])] == [(6, 6), (6, 2), (6, 3)]
    assert peers[2].expect(bgp.REFRESH)
    assert agent.settle(neighbors_established=2) and net.way(topo.DST) == topo.VIA_SILVER


def test_a_dry_run_sees_a_new_secret_but_does_not_show_it_and_fails_as_a_reload_would(box, start):
    agent = start(box, conf.NONE + conf.neighbor("password hush1"))
    agent.write(conf.NONE + conf.neighbor("password hush2"))
    said = agent.ctl("reload dry-run").stdout
    assert "password has changed" in said and "+   password hidden" in said and "hush" not in said
    for bad, error in ((conf.NONE + "wrong\n", ":4: unknown"), (conf.BPF, "needs a restart")):
        agent.write(bad)
        done = agent.ctl("reload dry-run", check=False)
        assert done.returncode == 1 and error in done.stderr and "reload failed" not in agent.log


def test_the_running_config_is_the_loaded_one_with_what_commands_have_changed(net, start, srpmd):
    text = conf.FED + conf.neighbor("password hush", address="127.0.0.3") + conf.PER_FLOW
    agent = start(net, text)
    agent.write("wrong\n")
    assert agent.ctl("show running-config").stdout == srpmd(text)
    Feeder.of(agent).feed(bgp.policy(7, feeds.LIST))
    for command in (
        commands := (
            "shutdown neighbor 127.0.0.3",
            "drain color 7 endpoint 2001:db8::1",
            "log-level error",
        )
    ):
        agent.ask(command)
    shown = agent.ctl("show running-config").stdout
    assert shown.splitlines()[-3:] == [f"! by command: {command}" for command in commands]
    assert "hush" not in shown and "policy color 300" in srpmd(shown)


def test_a_block_adds_to_a_neighbor_that_began_on_one_line(srpmd):
    assert srpmd(conf.IDENTITY + "neighbor ::1 remote-as 1\nneighbor ::1\n  passive\n") == srpmd(
        conf.IDENTITY + "neighbor ::1\n  remote-as 1\n  passive\n"
    )


@pytest.mark.parametrize(
    "lines", (["password=SEKRET"], ["password", "SEKRET"], ["password a", "SEKRET"])
)
def test_a_misplaced_secret_is_not_quoted(srpmd, lines):
    said = srpmd(conf.IDENTITY + conf.neighbor(*lines))
    assert "unknown keyword" in said and "SEKRET" not in said
