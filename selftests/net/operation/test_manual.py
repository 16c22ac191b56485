"""The manual's commands run, its configurations load, and the tests that it names exist."""

import re
import subprocess

from lab import bgp
from lab.agent import BINARIES
from lab.netns import ROOT, SLOWDOWN, ipv6_of, mac_of, wait_for
from lab.network import ENDPOINT, GOLD, SILVER, SOURCE
from support import conf, feeds, topo
from support.wire import Traffic

INDEX = r"\A([2-9]|\d\d+)\n\Z"
SILENT = r"\A\Z"
# How each command of docs/inspecting.md begins, and what it must print or assign.
EXPECTED = {
    "ip -4 route": r"203\.0\.113\.0/24 nhid 1\d{9} .*metric 16 onlink mtu 1436",
    "ip -6 route": r"2001:db8:a::/48 nhid 1\d{9} .*metric 16 onlink mtu lock 1436",
    "ip nexthop": r"id 1\d{9} via fe80::2 dev srpm0 .*proto 73",
    "ip neighbor": r"fe80::2 lladdr 02:73:00:00:00:02 PERMANENT",
    "ip route get": r"via fe80::\w+ dev srpm0 proto 73",
    "tc filter": r"pref 73 .*srpm_egress",
    "bpftool net": r"srpm0-peer\(\d+\) clsact/ingress srpm_crossed",
    "prog=": INDEX,
    "maps=": r"\A\d+( \d+){13}\n\Z",
    "for m in": r"(?s)(name srpm_\w+ .*?){14}",
    "map()": SILENT,
    "entry()": SILENT,
    "field()": SILENT,
    "field srpm_meta": r"\A3\n\Z",
    "id=": INDEX,
    "fec=": INDEX,
    "policy=": INDEX,
    "entry srpm_policies": r'"color": 300,',
    "path=": INDEX,
    "entry srpm_paths": r'"type": 3,\s+"up": 1,\s+"dropped_classes": 4,',
    "child=": INDEX,
    "list=": INDEX,
    "entry srpm_lists": r'"flags": 1,\s+"count": 1,',
    "nht=": INDEX,
    "entry srpm_hopsets": r'(?s)"ifindex": {core0},\s+"mtu": 1500,.*"count": 1,',
    "entry srpm_class_stat": r'(?s)("packets": [1-9].*){3}',
    "entry srpm_list_stat": r'"packets": [1-9]',
    "bpftool map dump": r'"class_drop": 0,',
    "tcpdump -n -v -c 1 -i edge": rf"class 0x20, .* > {topo.DST}\.9:",
    "tcpdump -n -v -c 1 -i core0": rf"{SOURCE} > {GOLD}: RT6 .* > {topo.DST}\.9:",
}


def fences(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", page.read_text())


def outputs_of(ns, commands):
    """Runs them in one shell. The output of an assignment is the value."""
    script = "set -eu\n"
    for command in commands:
        variable = re.match(r"(\w+)=", command)
        script += command + (f'\necho "${variable[1]}"' if variable else "") + "\nprintf '\\0'\n"
    return ns.run("timeout", str(60 * SLOWDOWN), "sh", "-c", script).stdout.split("\0")[:-1]


def test_every_command_for_inspecting_shows_what_it_should(net, start):
    text = "".join(fences(ROOT / "docs/inspecting.md", "sh"))
    commands = text.replace("\\\n", "").splitlines()
    keys = [key for command in commands for key in EXPECTED if command.startswith(key)]
    assert keys == list(EXPECTED) and len(commands) == len(keys)
    start(net, conf.BPF + conf.PER_FLOW)
    with Traffic(net, (topo.DST, 0), (topo.DST, 8), (topo.DST, 16), gap=0.005):
        outputs = outputs_of(net.head, commands)
    core0 = str(net.head.ip_json("link show core0")[0]["ifindex"])
    for key, output in zip(keys, outputs, strict=True):
        assert re.search(EXPECTED[key].replace("{core0}", core0), output), f"{key}\n{output}"


def troubled_router(net, start):
    """It has each symptom of docs/troubleshooting.md."""
    neighbors = ("192.0.2.1", "192.0.2.3")
    net.head.ip(*(f"address add {address} dev lo" for address in neighbors))
    net.core.ip(
        *(f"address add {a} dev lo" for a in (GOLD, ENDPOINT)),
        f"route add default via {ipv6_of(2, 1)}",
        f"neighbor add {ipv6_of(2, 1)} lladdr {mac_of(2, 1)} dev core2",
    )
    for link in ("all", "lo", "core0"):
        net.core.sysctl(f"ipv6/conf/{link}/seg6_enabled", 1)
    net.core.await_addresses("lo")
    net.head.await_addresses("core0", "core2")
    config = conf.IDENTITY + conf.BPF + "".join(conf.neighbor(address=a) for a in neighbors[::-1])
    agent = start(net, config)
    controller, other = (feeds.Feeder.of(agent, a, extra=bgp.capability(2)) for a in neighbors)
    controller.feed(
        bgp.policy(8),
        bgp.policy(100, bgp.preference(200), bgp.segment_list(GOLD)),
        bgp.policy(100, bgp.segment_list(SILVER), distinguisher=2),
        bgp.policy(400, bgp.segment_list("2001:db8:7::1")),
        bgp.policy(500, feeds.LIST, audience=bgp.attribute(16, bgp.target("192.0.2.77"))),
        bgp.route(topo.PREFIX, 100),
        bgp.route("2001:db8:a5::/48", 500),
    )
    other.send(bgp.message(bgp.NOTIFICATION, b"\6\2\x0dnew line card"))
    wait_for(lambda: other.shown()["last_reset"])
    agent.write(config + "  hold-time 30\n")
    return agent


def test_every_command_for_troubleshooting_prints_what_the_page_shows(net, start):
    agent = troubled_router(net, start)
    text = "".join(fences(ROOT / "docs/troubleshooting.md", "console"))
    examples = re.findall(r"(?m)^\$ srpmctl (.*)\n((?:[^$].*\n)*)", text)
    assert len(examples) == text.count("$ ") > 15
    for command, shown in examples:
        pattern = ".*".join(re.escape(" ".join(part.split())) for part in shown.split("..."))
        printed = " ".join(agent.ctl(command, check=False).stdout.split())
        assert re.fullmatch(pattern.replace("0s", r"\d+s"), printed), f"{command}\n{printed}"


def test_every_link_in_the_manual_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
            headings = re.findall(
                r"(?m)^#+ (.*)", (page.parent / name if name else page).read_text()
            )
            anchors = {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}
            assert not anchor or anchor in anchors, f"{page.name}: {name}#{anchor}"


def test_every_configuration_in_the_manual_loads(tmp_path):
    pages = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
    examples = [(page.name, text) for page in pages for text in fences(page, "srpm")]
    assert examples
    for name, text in examples:
        (tmp_path / "example").write_text(text)
        done = subprocess.run(
            [BINARIES / "srpmd", "--check", "-c", tmp_path / "example"],
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{name}:\n{text}\n{done.stderr}"


def test_every_test_that_the_conformance_tables_name_exists():
    """The cases in C have no prefix, so any quoted word with an underscore counts as a name."""
    named = set(re.findall(r"`([a-z0-9]+_\w+)`", (ROOT / "docs/conformance.md").read_text()))
    defined = {
        name
        for source in ROOT.glob("selftests/**/test_*")
        if source.is_file()
        for name in re.findall(r"(?m)^(?:def (?=test_)|TEST\()(\w+)", source.read_text())
    }
    assert named and not named - defined
