"""srpmctl, the control socket, metrics, and the doctor."""

import json
import re
import signal
import socket
import subprocess

import pytest
from lab import bgp
from lab.agent import BINARIES
from lab.netns import wait_for
from lab.network import ENDPOINT, GOLD
from lab.packets import udp
from support import conf, feeds, topo
from support.daemons import examples
from support.feeds import Feeder

COMMANDS = (
    "show summary",
    "show policy",
    "show policy detail",
    "show neighbor",
    "show neighbor 127.0.0.2",
    "show bgp",
    "show bgp color 300",
    "show route",
    f"show route {topo.DST}",
    f"trace {topo.DST} dscp cs1",
    "trace 192.0.2.77",
    f"show bgp {topo.PREFIX}",
    "show route color 300",
    "show running-config",
    "show s-bfd",
    "drain color 200 endpoint 2001:db8::1",
    "show drain",
    "undrain color 200 endpoint 2001:db8::1",
    "clear counters",
    "clear neighbor 127.0.0.2 soft",
    "shutdown neighbor 127.0.0.2",
    "enable neighbor 127.0.0.2",
    "log-level",
    "reload dry-run",
    "reload",
)


def test_the_documented_json(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(*feeds.PER_FLOW)
    summary, policies = (
        json.loads(agent.ctl(f"-j show {what}").stdout) for what in ("summary", "policy")
    )
    assert (
        summary.items()
        >= {
            "policies": 3,
            "policies_up": 3,
            "candidate_paths": 3,
            "routes": 1,
            "pending": 0,
        }.items()
    )
    child, _, parent = policies["policies"]
    assert (
        parent.items()
        >= {"color": 300, "endpoint": ENDPOINT, "state": "up", "datapath": "bpf"}.items()
    )
    assert (
        parent["candidate_paths"][0].items()
        >= {
            "origin": "bgp",
            "discriminator": 1,
            "preference": 100,
            "name": None,
            "type": "per-flow",
            "valid": True,
            "active": True,
            "reason": None,
            "segment_lists": [],
        }.items()
    )
    assert (
        parent["candidate_paths"][0]["constituents"][0].items()
        >= {"color": 100, "weight": 1, "fc": 1, "fallback": "igp", "valid": True}.items()
    )
    assert (
        parent["forwarding_classes"][0].items()
        >= {"fc": 0, "action": "igp", "color": None, "packets": 0, "bytes": 0}.items()
    )
    assert (
        child["candidate_paths"][0]["segment_lists"][0].items()
        >= {
            "weight": 1,
            "valid": True,
            "reason": None,
            "segments": [{"type": "B", "sid": GOLD}],
        }.items()
    )
    assert json.loads(agent.ctl("-j show policy color 7").stdout) == {"policies": []}


def test_every_command_gives_one_object_or_text_of_80_columns(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(
        *feeds.PER_FLOW, bgp.policy(9, bgp.segment_list("2001:db8:7777::1")), bgp.policy(8)
    )
    for command in COMMANDS:
        assert isinstance(json.loads(agent.ctl(f"-j {command}").stdout), dict)
        assert 0 < max(map(len, agent.ctl(command).stdout.splitlines())) <= 80
    Feeder.of(agent).feed(*feeds.PER_FLOW, bgp.policy(9, bgp.segment_list("2001:db8:7777::1")))
    assert "first SID 2001:db8:7777::1 has no route" in agent.ctl("show policy").stdout
    assert re.search(
        r"class 1: color 100.*\n.*list weight 1: " + GOLD, agent.ctl("show policy color 300").stdout
    )


@pytest.mark.parametrize(
    "command, status",
    (
        ("", 2),
        ("show", 2),
        ("show pol", 2),
        ("show policy color 0", 2),
        ("trace", 2),
        ("trace ::1 dscp 64", 2),
        ("-x", 2),
        ("show summary", 1),
        ("decode /nonexistent", 1),
    ),
)
def test_errors_are_json_too(command, status):
    done = subprocess.run(
        [BINARIES / "srpmctl", "-j", "-s", "/nonexistent", *command.split()], capture_output=True
    )
    assert done.returncode == status and json.loads(done.stdout)["error"]


def test_monitor_streams_changes(net, start):
    agent, logs = start(net, conf.FED + conf.PER_FLOW), [
        net.lab.folder / name for name in ("text", "json")
    ]
    for log, options in zip(logs, ([], ["-j"])):
        net.head.start(BINARIES / "srpmctl", "-s", agent.socket, *options, "monitor", log=log)
    wait_for(lambda: agent.ask("reload") and all("reload" in log.read_text() for log in logs))
    Feeder.of(agent)
    net.head.ip(topo.LOSE_GOLD)
    wait_for(lambda: all("has no route" in log.read_text() for log in logs))
    assert f"policy color 100 endpoint {ENDPOINT} down" in logs[0].read_text()
    events = [
        (e["event"], e.get("state")) for e in map(json.loads, logs[1].read_text().splitlines())
    ]
    assert events[-2:] == [("neighbor", "established"), ("policy", "down")]


def http(ns, request):
    sock = ns.socket(socket.AF_INET, socket.SOCK_STREAM)
    sock.connect(("127.0.0.1", 9473))
    sock.sendall(request.encode())
    with sock.makefile() as reply:
        return reply.read().split("\n\n", 1)


def test_metrics_pass_promtool_and_http_is_off_by_default(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(*feeds.PER_FLOW, bgp.policy(8))
    net.send([udp(topo.DST, dscp=8)] * 3)
    with pytest.raises(ConnectionRefusedError):
        http(net.head, "")
    agent.reload(conf.FED + "metrics 127.0.0.1\n")
    for text in (
        agent.ctl("show metrics").stdout,
        http(net.head, "GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n")[1],
    ):
        net.head.run("promtool", "check", "metrics", stdin=text)
        assert set(text.splitlines()) >= {
            'srpm_bgp_session_up{neighbor="127.0.0.2"} 1',
            'srpm_policies{state="up"} 3',
            "# EOF",
            'srpm_bgp_rejections_total{neighbor="127.0.0.2",reason="malformed_composite"} 1',
            f'srpm_class_packets_total{{color="300",endpoint="{ENDPOINT}",fc="1"}} 3',
            'srpm_dropped_packets_total{reason="too_big"} 0',
        }
        assert re.search("^srpm_convergence_seconds_count [1-9]", text, re.M)
    head, body = http(
        net.head, "GET /metrics HTTP/1.1\r\nAccept: application/openmetrics-text\r\n\r\n"
    )
    assert "openmetrics-text" in head and "# TYPE srpm_class_packets counter\n" in body
    assert "404" in http(net.head, "GET /metricsx HTTP/1.0\r\n\r\n")[0]


def client(agent, data=b""):
    sock = agent.ns.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    sock.settimeout(15)
    sock.connect(str(agent.socket))
    sock.sendall(data)
    return sock


def test_clients_that_stall_or_babble_hold_nobody_up(net, start):
    Feeder.of(agent := start(net, conf.FED)).feed(
        *(bgp.route(f"2001:db8:a:{n:x}::/64", 1) for n in range(5000))
    )
    stalled = client(agent, b'{"command":["show","route"]}\n')
    for _ in range(100):
        client(agent, b'{"comm')
    assert b"limit of 4096" in client(agent, b"x" * 5000).recv(200)
    assert b"expected" in client(agent, b'{"command": [1]}\n').recv(200)
    slow = client(agent)
    for octet in b'{"command":["show","summary"]}\n':
        slow.send(bytes([octet]))
    assert json.loads(slow.recv(4096))["result"]["routes"] == 5000
    # Had the answer been built at once, it would still list the routes that go now.
    agent.reload(conf.BPF, routes=0)
    with stalled.makefile() as reply:
        assert 10 < len(reply.readlines()) < 2500


def test_a_request_that_waits_to_be_read_is_not_closed_to_make_room(net, start):
    agent = start(net, conf.BPF)
    agent.process.send_signal(signal.SIGSTOP)
    try:
        first = client(agent, b'{"command":["show","summary"]}\n')
        for _ in range(64):
            client(agent, b'{"comm')
    finally:
        agent.process.send_signal(signal.SIGCONT)
    assert json.loads(first.recv(4096))["result"]["routes"] == 0


def test_the_doctor_gives_a_remedy_that_works_for_each_finding(net, tmp_path):
    def findings(status):
        done = net.head.run(
            BINARIES / "srpmctl",
            "-j",
            "-s",
            "/nonexistent",
            "-c",
            tmp_path / "f",
            "doctor",
            check=False,
        )
        assert done.returncode == status
        return [f for f in json.loads(done.stdout)["findings"] if f["level"] != "ok"]

    net.head.sysctl("ipv6/conf/all/forwarding", 0)
    net.head.sysctl("ipv4/conf/core0/rp_filter", 1)
    (tmp_path / "f").write_text(f"stear {topo.PREFIX}\n")
    curable = {"forwarding", "rp_filter", "ecmp-hash", "mtu"}
    before = findings(1)
    assert {f["check"] for f in before} >= curable | {"configuration", "agent"} and all(
        f["remedy"] for f in before
    )
    for finding in before:
        if finding["check"] in curable:
            net.head.run(*re.search(r"(sysctl|ip link) [^(]*", finding["remedy"])[0].split())
    (tmp_path / "f").write_text("")
    assert not {f["check"] for f in findings(0)} & (curable | {"tc-bpf"})


def test_the_doctor_refuses_what_the_agent_would(box, tmp_path):
    (tmp_path / "f").write_text(conf.parent(1, "explicit", policy_lines=["advertise no-advertise"]))
    done = box.run(
        BINARIES / "srpmctl", "-s", tmp_path / "s", "-c", tmp_path / "f", "doctor", check=False
    )
    assert done.returncode == 1 and "malformed" in done.stdout


@pytest.mark.parametrize(
    "config, warnings",
    (
        (conf.IDENTITY + conf.neighbor(), {"bgp-port", "locator"}),
        (*examples("../README.md", "srpm"), set()),
    ),
)
def test_the_doctor_wants_a_locator_and_port_179_left_to_the_daemon(
    box, tmp_path, config, warnings
):
    (tmp_path / "f").write_text(config)
    argv = (BINARIES / "srpmctl", "-j", "-s", tmp_path / "s", "-c", tmp_path / "f", "doctor")
    findings = json.loads(box.run(*argv, check=False).stdout)["findings"]
    found = {f["check"] for f in findings if f["level"] != "ok"}
    assert found & {"bgp-port", "locator", "configuration"} == warnings
