"""What an operator sets up on a router, and what `doctor` makes of it."""

import json

from lab.network import SOURCE

KEY = "0x" + "5a" * 20


def nft(ns, rules):
    ns.run("nft", "-f", "-", stdin=rules)


def chain(hook, *rules, kind="filter", policy="accept"):
    body = "".join(f"{rule}; " for rule in rules)
    head = f"type {kind} hook {hook} priority 0; policy {policy};"
    return f"table inet t {{ chain {hook} {{ {head} {body}}}; }}\n"


def count_forwarded(ns):
    nft(
        ns,
        "add table inet t\nadd counter inet t n\n"
        + chain("forward", "oifname srpm0 counter name n"),
    )


def forwarded(ns):
    """The packets that the stack has forwarded to srpm0 since the last call."""
    listed = json.loads(ns.run("nft", "-j", "reset", "counter", "inet", "t", "n").stdout)
    return listed["nftables"][1]["counter"]["packets"]


def ipsec_policy(prefix, gateway):
    """A tunnel to the gateway. Until it has its keys, packets are held."""
    return f"xfrm policy add dst {prefix} dir out tmpl {ipsec_ends(gateway)} mode tunnel"


def ipsec_ends(gateway):
    return f"src {SOURCE if ':' in gateway else '192.0.2.2'} dst {gateway} proto esp"


def ipsec_keys(gateway):
    cipher = f"aead rfc4106(gcm(aes)) {KEY} 128"
    return f"xfrm state add {ipsec_ends(gateway)} spi 7 mode tunnel {cipher} flag af-unspec"


def findings(agent, check, prefix=()):
    """The complaints of one check, each with its remedy."""
    argv = (agent.binaries / "srpmctl", "-j", "-s", agent.socket, "-c", agent.file, "doctor")
    found = json.loads(agent.ns.run(*prefix, *argv, check=False).stdout)["findings"]
    return [
        f"{f['finding']}: {f['remedy']}"
        for f in found
        if f["check"] == check and f["level"] in ("warning", "error")
    ]


def esp_frames(net, sent):
    """Sends packets, and gives how many left encrypted and how many in clear."""
    tap = net.tap()
    clear = net.send(sent)
    seen = net.read(tap)
    protocols = (raw[20] if raw[12:14] == b"\x86\xdd" else raw[23] for raw in seen)
    return sum(protocol == 50 for protocol in protocols), len(clear)
