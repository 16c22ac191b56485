"""TCP-AO (RFC 5925), between two namespaces. All but the first need `make test-tcp-ao`."""

import select
import socket
import struct

import pytest
from lab import bgp
from lab.agent import BINARIES
from lab.netns import SLOWDOWN, connect, ipv4_of, ipv6_of, wait_for
from lab.peer import Peer
from support import conf

ADD_KEY = 38
KERNELS = {
    "hmac-sha-1-96": (b"hmac(sha1)", 12),
    "aes-128-cmac-96": (b"cmac(aes128)", 12),
    "hmac-sha-256-128": (b"hmac(sha256)", 16),
    "hmac-sha-256-96": (b"hmac(sha256)", 12),
}
SHA1 = "hmac-sha-1-96"
US, THEM = ipv4_of(0, 1), ipv4_of(0, 2)


def key(number, secret="hush now", algorithm=SHA1, swap=False):
    """We send under N and receive under 100 + N."""
    send, receive = (100 + number, number) if swap else (number, 100 + number)
    return f'tcp-ao send-id {send} receive-id {receive} algorithm {algorithm} secret "{secret}"'


def config(*lines, address=THEM, router_id="192.0.2.2"):
    head = f"router-id {router_id}\nlocal-as 65000\ndatapath none\nneighbor {address}\n"
    return head + conf.indented("remote-as 65000", "connect-retry 1", *lines)


def add_key(sock, address, number, secret="hush now", algorithm=SHA1):
    """For the neighbor, with nothing of ours in between."""
    ipv6 = ":" in address
    octets = socket.inet_pton(sock.family, address)
    where = struct.pack("H2x", sock.family) + bytes(4 * ipv6) + octets
    name, length = KERNELS[algorithm]
    ids = (8 * len(octets), 100 + number, number, length, 0, len(secret))
    request = struct.pack("128s64s10x6B80s", where, name, *ids, secret.encode())
    sock.setsockopt(socket.IPPROTO_TCP, ADD_KEY, request)


def shown(agent):
    return agent.ask("show neighbor")[0]


def signing(agent):
    return [each["send_id"] for each in shown(agent)["tcp_ao_keys"] if each["sending"]]


def test_a_kernel_without_it_is_refused_by_name_and_no_session_is_left_open(box, start):
    probe = box.socket(socket.AF_INET, socket.SOCK_STREAM)
    try:
        add_key(probe, THEM, 1)
        has_it = True
    except OSError:
        has_it = False
    agent = start(box, config("passive"))
    agent.write(config("passive", key(1)))
    said = [
        agent.ctl(words, check=False)
        for words in ("reload dry-run", "reload", f"-c {agent.file} doctor")
    ]
    assert shown(agent)["tcp_ao"] == has_it and agent.stop() == 0
    argv = (
        "timeout",
        "--preserve-status",
        "3",
        BINARIES / "srpmd",
        "-c",
        agent.file,
        "-s",
        agent.socket,
    )
    for done in (*said, box.run(*argv, check=False)):
        text = " ".join((done.stdout + done.stderr).split())
        assert ("CONFIG_TCP_AO" in text, done.returncode) == (not has_it, not has_it)
        assert "hush" not in text


@pytest.fixture
def pair(lab):
    ours, theirs = lab.namespace("head"), lab.namespace("peer")
    connect(ours, theirs, "wire", 0)
    return ours, theirs


def dial(ns, to=US, **options):
    """Gives the connection, or None if the handshake gets no answer."""
    sock = ns.socket(socket.AF_INET6 if ":" in to else socket.AF_INET, socket.SOCK_STREAM)
    if options:
        add_key(sock, to, **options)
    sock.settimeout(
        15 * SLOWDOWN
        if options.get("secret", "hush now") == "hush now" and options.get("number") == 1
        else 2
    )
    try:
        sock.connect((to, 179))
    except TimeoutError:
        sock.close()
        return None
    return Peer(sock)


def signed_segments(tap):
    from scapy.all import TCP, Ether

    frames = []
    while select.select([tap], [], [], 0)[0]:
        frames.append(Ether(tap.recv(65536)))
    return [frame for frame in frames if TCP in frame]


def check_macs(frames, algorithm):
    """Scapy derives the traffic key and builds the message; only SHA-256 itself is added."""
    import hashlib
    import hmac

    from scapy.all import TCP
    from scapy.contrib import tcpao

    class Sha256(tcpao.TCPAOAlg):
        maclen = KERNELS[algorithm][1]

        @classmethod
        def kdf(cls, master_key, context):
            return hmac.digest(master_key, b"\1TCP-AO" + context + b"\1\0", hashlib.sha256)

        @classmethod
        def mac(cls, traffic_key, message):
            return hmac.digest(traffic_key, message, hashlib.sha256)[: cls.maclen]

    scheme = Sha256 if "256" in algorithm else tcpao.get_alg(algorithm.upper())
    theirs, ours = (frame[TCP].seq for frame in frames if frame[TCP].flags.S)
    sent = [frame for frame in frames if frame[TCP].sport == 179]
    assert any(frame[TCP].payload for frame in sent)
    for frame in sent:
        traffic_key = tcpao.calc_tcpao_traffic_key(frame, scheme, b"hush now", ours, theirs)
        option = bytes(dict(frame[TCP].options)["AO"])
        assert option == bytes([1, 101]) + tcpao.calc_tcpao_mac(frame, scheme, traffic_key)


@pytest.mark.tcp_ao
@pytest.mark.parametrize("algorithm", KERNELS)
@pytest.mark.parametrize("address_of", (ipv4_of, ipv6_of))
def test_the_right_key_gives_a_session_whose_macs_check(pair, start, algorithm, address_of):
    ours, theirs = pair
    agent = start(
        ours,
        config("passive", key(1, algorithm=algorithm), address=address_of(0, 2))
        + "log-level debug\n",
    )
    tap = theirs.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    tap.bind(("wire", 3))
    dial(theirs, address_of(0, 1), number=1, algorithm=algorithm).establish().expect(bgp.UPDATE)
    check_macs(signed_segments(tap), algorithm)
    assert signing(agent) == [1] and shown(agent)["tcp_ao_keys"][0]["good_segments"]
    commands = (
        "show running-config",
        f"show neighbor {address_of(0, 2)}",
        "-j show neighbor",
        "show metrics",
    )
    assert not any("hush" in text for text in (agent.log, *(agent.ctl(c).stdout for c in commands)))


@pytest.mark.tcp_ao
def test_a_wrong_or_missing_key_gets_no_answer(pair, start):
    ours, theirs = pair
    agent = start(ours, config("passive", key(1)))
    assert not any(
        dial(theirs, **options) for options in ({"number": 1, "secret": "wrong"}, {"number": 2}, {})
    )
    assert shown(agent)["tcp_ao_keys"][0]["bad_segments"] and not shown(agent)["times_established"]
    dial(theirs, number=1).establish()


@pytest.mark.tcp_ao
def test_we_never_connect_without_our_key(pair, start):
    ours, theirs = pair
    listener = theirs.socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind((THEM, 179))
    listener.listen()
    agent = start(ours, config(key(1)))
    assert "TCP-AO" in wait_for(lambda: shown(agent)["last_error"])
    assert not select.select([listener], [], [], 0)[0]
    add_key(listener, US, 1)
    listener.settimeout(15 * SLOWDOWN)
    with listener.accept()[0] as sock:
        Peer(sock).establish()
        agent.settle(neighbors_established=1)


@pytest.fixture
def agents(pair, start):
    """One that dials and one that listens. roll() gives one of them keys by their numbers."""
    sides = [
        (pair[0], False, lambda *keys: config(*keys) + "listen none\n"),
        (pair[1], True, lambda *keys: config("passive", *keys, address=US, router_id="192.0.2.3")),
    ]
    both = []
    for ns, swap, text in reversed(sides):
        both.insert(0, agent := start(ns, text(key(1, swap=swap))))
        agent.text = lambda *keys, swap=swap, text=text: text(*(key(*k, swap=swap) for k in keys))
        agent.roll = lambda *keys, agent=agent: agent.reload(agent.text(*keys))
    for agent in both:
        agent.settle(neighbors_established=1)
    return both


OLD, NEW = (1,), (2, "new secret", "aes-128-cmac-96")


def still_talk(agents):
    for one, other in (agents, agents[::-1]):
        before = shown(other)["tcp_ao_keys"][-1]["good_segments"]
        one.ask(f"clear neighbor {shown(one)['address']} soft")
        wait_for(lambda: shown(other)["tcp_ao_keys"][-1]["good_segments"] > before)
    return [shown(agent)["times_established"] for agent in agents] == [1, 1]


@pytest.mark.tcp_ao
@pytest.mark.parametrize("order", (1, -1))
def test_keys_are_rolled_by_reloads_with_no_reset(agents, order):
    first, second = agents[::order]
    first.write(first.text(OLD, NEW))
    assert [s["action"] for s in first.ask("reload dry-run")["sessions"]] == ["rekey"]
    first.roll(OLD, NEW)
    assert [signing(agent) for agent in agents] == [[1], [101]]
    second.roll(OLD, NEW)
    wait_for(lambda: [signing(agent) for agent in agents] == [[2], [102]])
    for agent in agents:
        agent.roll(NEW)
    assert still_talk(agents)
    # The IDs of a key that has gone can be used again.
    for keys in ((NEW, (1, "third")), ((1, "third"),)):
        for agent in (first, second):
            agent.roll(*keys)
    assert still_talk(agents) and [signing(agent) for agent in agents] == [[1], [101]]


@pytest.mark.tcp_ao
@pytest.mark.parametrize("order", (1, -1))
def test_a_mistyped_new_key_is_set_aside_and_the_session_stays_on_the_old(agents, order):
    first, second = agents[::order]
    first.roll(OLD, NEW)
    second.roll(OLD, (2, "new secert", NEW[2]))
    wait_for(lambda: "is set aside" in first.log + second.log)
    second.ask(f"shutdown neighbor {shown(second)['address']} message still heard")
    wait_for(lambda: shown(first)["received_message"] == "still heard")
    second.ask(f"enable neighbor {shown(second)['address']}")
    second.roll(OLD, NEW)
    first.roll(OLD, NEW)
    wait_for(lambda: [signing(agent) for agent in agents] == [[2], [102]])


@pytest.mark.tcp_ao
def test_a_dry_run_warns_when_the_signing_key_goes(agents):
    agents[0].write(agents[0].text(NEW))
    assert "the session falls" in agents[0].ask("reload dry-run")["sessions"][0]["reason"]
    assert "too large" not in agents[0].log


@pytest.mark.tcp_ao
def test_a_session_comes_back_while_only_one_end_has_the_new_key(agents):
    agents[0].roll(OLD, NEW)
    agents[0].ask(f"clear neighbor {THEM}")
    wait_for(lambda: shown(agents[0])["times_established"] == 2)
    agents[1].roll(OLD, NEW)
    wait_for(lambda: [signing(agent) for agent in agents] == [[2], [102]])


@pytest.mark.tcp_ao
def test_a_key_that_has_gone_no_longer_opens_a_session(pair, start):
    ours, theirs = pair
    agent = start(ours, config("passive", "password md5"))
    agent.reload(config("passive", key(1), key(2)))
    dial(theirs, number=1).establish()
    agent.write(config("passive", key(1, "changed"), key(2, "changed")))
    assert [s["action"] for s in agent.ask("reload dry-run")["sessions"]] == ["reset"]
    agent.reload(config("passive", key(1, "changed"), key(2, "changed")), neighbors_established=0)
    assert not dial(theirs, number=2) and not dial(theirs)
    agent.reload(config("passive"))
    dial(theirs).establish()


@pytest.mark.tcp_ao
def test_a_connection_made_before_the_key_came_is_not_let_in(pair, start):
    ours, theirs = pair
    agent = start(ours, config("passive"))
    opening = dial(theirs)
    opening.expect(bgp.OPEN)
    agent.reload(config("passive", key(1)))
    assert opening.notification() == (6, 6) and not dial(theirs)
