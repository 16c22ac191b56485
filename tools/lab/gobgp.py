"""Debian's gobgpd as a neighbor. It originates SR Policy routes only through gRPC."""

import importlib
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Sequence

from .netns import ROOT, Namespace, wait_for
from .packets import packed

PROTOS = Path("/usr/share/gocode/src/github.com/osrg/gobgp/api")
STUBS = ROOT / "build" / "gobgp"
FAMILIES = ("ipv4-srpolicy", "ipv6-srpolicy", "ipv4-unicast", "ipv6-unicast")
ESTABLISHED = 6
_serial = itertools.count()
os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"


def _compile_stubs() -> None:
    STUBS.parent.mkdir(exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=STUBS.parent))
    folder = PROTOS if PROTOS.exists() else PROTOS.parent / "v3" / "api"
    subprocess.run(
        [
            sys.executable,
            "-m",
            "grpc_tools.protoc",
            f"-I{folder}",
            f"--python_out={scratch}",
            f"--grpc_python_out={scratch}",
            *map(str, folder.glob("*.proto")),
        ],
        check=True,
    )
    try:
        scratch.rename(STUBS)
    except OSError:
        if not STUBS.exists():
            raise


def _module(name: str) -> Any:
    if not STUBS.exists():
        _compile_stubs()
    if str(STUBS) not in sys.path:
        sys.path.append(str(STUBS))
    return importlib.import_module(name)


def build(kind: str, **fields: Any) -> Any:
    return getattr(_module("attribute_pb2"), kind)(**fields)


def boxed(kind: str, **fields: Any) -> Any:
    box = _module("google.protobuf.any_pb2").Any()
    box.Pack(build(kind, **fields))
    return box


def preference(value: int) -> Any:
    return boxed("TunnelEncapSubTLVSRPreference", preference=value)


def name(text: str) -> Any:
    return boxed("TunnelEncapSubTLVSRCandidatePathName", candidate_path_name=text)


def segment_list(*segments: str | int, weight: int = 1) -> Any:
    """GoBGP takes a label as a whole stack entry, and would send an omitted weight as 0."""
    flags = build("SegmentFlags")
    return boxed(
        "TunnelEncapSubTLVSRSegmentList",
        weight=build("SRWeight", weight=weight),
        segments=[
            boxed("SegmentTypeB", flags=flags, sid=packed(s))
            if isinstance(s, str)
            else boxed("SegmentTypeA", flags=flags, label=s << 12 | 255)
            for s in segments
        ],
    )


def raw(kind: int, value: bytes) -> Any:
    return boxed("TunnelEncapSubTLVUnknown", type=kind, value=value)


def neighbor(
    address: str,
    asn: int = 65000,
    families: Sequence[str] = FAMILIES,
    config: str = "",
    transport: str = "",
    more: str = "",
    per_family: str = "",
) -> str:
    text = (
        f'[[neighbors]]\n[neighbors.config]\nneighbor-address = "{address}"\npeer-as = {asn}\n'
        f"{config}\n[neighbors.transport.config]\n{transport}\n"
        f"[neighbors.timers.config]\nconnect-retry = 1\nidle-hold-time-after-reset = 1\n{more}\n"
    )
    return text + "".join(
        f"[[neighbors.afi-safis]]\n[neighbors.afi-safis.config]\n"
        f'afi-safi-name = "{family}"\n{per_family}\n'
        for family in families
    )


class GoBGP:
    def __init__(
        self,
        ns: Namespace,
        neighbors: str,
        asn: int = 65000,
        router_id: str = "192.0.2.1",
        listen: str = "",
        port: int = 179,
    ) -> None:
        stem = ns.lab.folder / f"gobgpd-{router_id.replace('.', '-')}"
        self.ns, self.file, self.log = ns, stem.with_suffix(".toml"), stem.with_suffix(".log")
        addresses = f'local-address-list = ["{listen}"]\n' if listen else ""
        self.file.write_text(
            f'[global.config]\nas = {asn}\nrouter-id = "{router_id}"\n'
            f"port = {port}\n{addresses}{neighbors}"
        )
        self.api = _module("gobgp_pb2")
        self.start()

    def start(self, *options: str) -> None:
        # A new name each time, because gRPC would reuse its connection to an old one.
        self.socket = self.file.with_suffix(f".{next(_serial)}.sock")
        self.process = self.ns.start(
            "gobgpd",
            "-f",
            self.file,
            "--pprof-disable",
            *options,
            "--api-hosts",
            f"unix://{self.socket}",
            log=self.log,
        )
        wait_for(self.socket.exists, "gobgpd to start")
        channel = _module("grpc").insecure_channel(f"unix://{self.socket}")
        self.ns.lab.on_close(channel.close)
        self.stub = _module("gobgp_pb2_grpc").GobgpApiStub(channel)
        wait_for(self.peers, "gobgpd to read its configuration")

    def peers(self) -> list[Any]:
        request = self.api.ListPeerRequest()
        return [r.peer for r in self.stub.ListPeer(request, timeout=30, wait_for_ready=True)]

    def established(self) -> int:
        return sum(peer.state.session_state == ESTABLISHED for peer in self.peers())

    def _path(self, afi: int, safi: int, nlri: Any, next_hop: str, *attributes: Any) -> Any:
        family = self.api.Family(afi=afi, safi=safi)
        reach = boxed("MpReachNLRIAttribute", family=family, next_hops=[next_hop], nlris=[nlri])
        return self.api.Path(
            family=family, nlri=nlri, pattrs=[boxed("OriginAttribute"), reach, *attributes]
        )

    def add(self, path: Any) -> Any:
        self.stub.AddPath(self.api.AddPathRequest(path=path), timeout=30)
        return path

    def withdraw(self, path: Any) -> None:
        self.stub.DeletePath(self.api.DeletePathRequest(family=path.family, path=path), timeout=30)

    def policy(
        self,
        color: int,
        *sub_tlvs: Any,
        endpoint: str = "2001:db8::1",
        distinguisher: int = 1,
        target: str = "192.0.2.2",
    ) -> Any:
        ipv6 = ":" in endpoint
        nlri = boxed(
            "SRPolicyNLRI",
            length=192 if ipv6 else 96,
            distinguisher=distinguisher,
            color=color,
            endpoint=packed(endpoint),
        )
        audience = boxed(
            "IPv4AddressSpecificExtended", is_transitive=True, sub_type=2, address=target
        )
        return self.add(
            self._path(
                1 + ipv6,
                73,
                nlri,
                "2001:db8::ff" if ipv6 else "192.0.2.1",
                boxed("ExtendedCommunitiesAttribute", communities=[audience]),
                boxed(
                    "TunnelEncapAttribute", tlvs=[build("TunnelEncapTLV", type=15, tlvs=sub_tlvs)]
                ),
            )
        )

    def route(self, prefix: str, color: int, next_hop: str = "2001:db8::1") -> Any:
        address, length = prefix.split("/")
        nlri = boxed("IPAddressPrefix", prefix=address, prefix_len=int(length))
        colors = boxed(
            "ExtendedCommunitiesAttribute", communities=[boxed("ColorExtended", color=color)]
        )
        return self.add(self._path(1 + (":" in prefix), 1, nlri, next_hop, colors))

    def vpn_route(
        self, prefix: str, target: int, label: int, color: int, next_hop: str, *attributes: Any
    ) -> Any:
        address, length = prefix.split("/")
        nlri = boxed(
            "LabeledVPNIPAddressPrefix",
            labels=[label],
            prefix=address,
            prefix_len=int(length),
            rd=boxed("RouteDistinguisherTwoOctetASN", admin=65000, assigned=target),
        )
        communities = boxed(
            "ExtendedCommunitiesAttribute",
            communities=[
                boxed(
                    "TwoOctetAsSpecificExtended",
                    is_transitive=True,
                    sub_type=2,
                    asn=65000,
                    local_admin=target,
                ),
                boxed("ColorExtended", color=color),
            ],
        )
        return self.add(
            self._path(1 + (":" in prefix), 128, nlri, next_hop, communities, *attributes)
        )

    def count(self, afi: int, safi: int) -> int:
        request = self.api.GetTableRequest(family=self.api.Family(afi=afi, safi=safi))
        return int(self.stub.GetTable(request, timeout=60).num_path)
