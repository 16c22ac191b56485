"""What a release understood and printed, today's programs understand and print."""

import json
import re
import subprocess

import pytest
from lab import bgp
from lab.agent import BINARIES, Agent
from lab.netns import wait_for
from lab.network import ENDPOINT, GOLD, Network
from lab.packets import udp
from support import conf, feeds, releases, topo
from support.feeds import Feeder

CONFIG = (
    conf.IDENTITY
    + conf.BPF
    + conf.neighbor(conf.ALL_FAMILIES)
    + conf.LABELS
    + conf.explicit(500, [16001, 50])
    + f"steer {topo.PREFIX4} color 500 endpoint {ENDPOINT} service-label 99\n"
    + "table 10\n  route-target 65000:1\n"
)
FEED = (
    *feeds.PER_FLOW,
    bgp.policy(400, bgp.binding_sid("2001:db8:b::4"), bgp.constituent(100), bgp.constituent(200)),
    bgp.policy(9, bgp.name(b"lost"), bgp.segment_list("2001:db8:7777::1")),
    bgp.policy(8),
    bgp.vpn_route(topo.PREFIX, 1, 1, 3, 400, common=bgp.basics() + bgp.service_sid(GOLD)),
)
COMMANDS = (
    "show summary",
    "show policy",
    f"show policy color 300 endpoint {ENDPOINT} detail",
    "show neighbor",
    "show neighbor 127.0.0.2",
    "show bgp",
    "show bgp neighbor 127.0.0.2 color 8 problems",
    "show route",
    f"show route {topo.DST} table 10",
    "show route vrf red",
    f"trace {topo.DST} dscp cs1 interface edge dot1p 1 mark 1",
    f"trace {topo.DST} table 10",
    f"trace {topo.DST4}",
    "trace 192.0.2.77",
    "reload",
    "decode messages.hex",
    "decode absent.hex",
    "show policy color 0",
)
# These differ from run to run, or are prose.
FREE = {"version", "uptime_seconds", "seconds_since_change", "nexthop_id", "time"}
FREE |= {"reason", "datapath_reason", "error", "finding", "remedy"}


def steady(text):
    def blur(pairs):
        return {key: type(value).__name__ if key in FREE else value for key, value in pairs}

    return json.loads(text, object_pairs_hook=blur)


def metric_names(agent, command):
    """The type of each metric, and the name and labels of each sample."""
    lines = [line for line in agent.ask(command) if not line.startswith("# HELP")]
    return {line if line.startswith("#") else line.rsplit(" ", 1)[0] for line in lines}


def answers(net, srpmd, srpmctl):
    agent, log = Agent(net.head, CONFIG, binaries=srpmd).start(), net.lab.folder / "events"
    ctl = (srpmctl / "srpmctl", "-j", "-s", agent.socket, "-c", agent.file)
    log.write_text("")
    monitor = net.head.start(*ctl, "monitor", log=log)
    wait_for(lambda: agent.ask("reload") and log.read_text(), "the monitor")
    Feeder.of(agent, families=(*bgp.FAMILIES, bgp.VPN6)).feed(*FEED, routes=3)
    net.send([udp(topo.DST, dscp=8)])
    found = {}
    for command in (*COMMANDS, "doctor"):
        done = net.head.run(*ctl, *command.split(), check=False)
        found[command] = [done.returncode, steady(done.stdout)]
    found["doctor"][1]["findings"] = {f["check"]: list(f) for f in found["doctor"][1]["findings"]}
    for command in ("show metrics", "show metrics strict"):
        found[command] = dict.fromkeys(metric_names(agent, command))
    wait_for(lambda: log.read_text().splitlines()[-1].count("reload"), "the last event")
    events = map(steady, log.read_text().splitlines())
    found["monitor"] = {f"{event['event']} {event.get('color')}": event for event in events}
    monitor.kill()
    assert agent.stop() == 0
    return found


@releases.each
def test_commands_json_keys_and_metric_names_remain(lab, release, monkeypatch):
    monkeypatch.chdir(lab.folder)
    stream = bgp.open_message(65000, "192.0.2.1", extra=bgp.graceful_restart(9)) + b"".join(FEED)
    (lab.folder / "messages.hex").write_text((stream + bgp.withdraw_policy(9)).hex())
    net, old = Network(lab), release / "build"
    before = answers(net, old, old)
    assert len(before["show metrics"]) > 60 and len(before["show policy"][1]["policies"]) == 6
    assert releases.missing(before, answers(net, BINARIES, BINARIES)) == []
    assert releases.missing(before, answers(net, BINARIES, old)) == []


@releases.each
@pytest.mark.parametrize("program", ("srpmd", "srpmctl"))
def test_every_command_and_flag_is_still_offered(release, program):
    def words(folder):
        usage = subprocess.run([folder / program, "--help"], capture_output=True, text=True).stdout
        commands = re.findall(r"(?m)^  ([a-z].*)", usage)
        return set(re.findall(r"\w+", " ".join(commands)) + re.findall(r"(?<=[ [])-[\w-]+", usage))

    assert len(words(release / "build")) > 7 and words(release / "build") <= words(BINARIES)


@releases.each
def test_the_normal_form_of_its_configuration_is_the_same(release, tmp_path):
    def printed(folder, text):
        (tmp_path / "f").write_text(text)
        argv = (folder / "srpmd", "--print", "--show-secrets", "-c", tmp_path / "f")
        return subprocess.run(argv, capture_output=True, text=True, check=True).stdout

    for text in (releases.every_keyword(release), conf.IDENTITY + conf.neighbor() + conf.PER_FLOW):
        assert printed(BINARIES, text) == printed(release / "build", text) != ""


@releases.each
def test_its_configuration_gives_the_same_policies_and_routes(net, release):
    config = re.sub(
        r"(?m)^(user|s-bfd|  reflector|  monitor)\b.*", "", releases.every_keyword(release)
    )

    def state(binaries):
        agent = Agent(net.head, config, binaries=binaries).start().settle()
        found = [agent.ask(f"show {what}") for what in ("policy", "route", "bgp", "neighbor")]
        found += [agent.ask(f"trace {topo.DST4} table 10 dscp {dscp}") for dscp in (0, 8, 46)]
        assert agent.stop() == 0
        net.head.run(binaries / "srpmd", "--cleanup")
        return steady(json.dumps(found))

    before = state(release / "build")
    corrected = "[][].status: 'usable' is now 'unsent'", "[][].reason: 'NoneType' is now 'str'"
    assert all(before) and set(releases.missing(before, state(BINARIES))) <= set(corrected)
