"""Measures srpmd against baselines of the same run. docs/performance.md has the method."""

import argparse
import os
import platform
import subprocess
import sys
from typing import Callable

from lab.netns import ROOT

from . import beside, dynamic, failover, feeds, forwarding, growth, memory, topology

NATIVE: dict[str, Callable[[], None]] = {
    "forwarding": forwarding.few_policies,
    "spread": forwarding.many_policies,
    "paths": feeds.paths,
    "routes": feeds.routes,
    "sizes": feeds.sizes,
    "growth": growth.shapes,
    "beside": beside.shapes,
    "memory": memory.sizes,
    "topology": topology.sizes,
    "dynamic": dynamic.link_failure,
    "busy": feeds.busy,
    "idle": feeds.idle,
    "one-store": failover.one_store,
    "failover": failover.tc_datapath,
    "egress": failover.egress_router,
    "update": failover.one_update,
}
EMULATED: dict[str, Callable[[], None]] = {
    "by-hand": forwarding.by_hand,
    "kernel-failover": failover.kernel_datapath,
}


def main() -> None:
    everything = NATIVE | EMULATED
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("--kernel", choices=("6.1", "6.12"), default="6.1", help="the VM's kernel")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(everything))
    args = parser.parse_args()
    if unknown := set(args.names) - set(everything):
        parser.error(f"there is no benchmark {unknown.pop()}")
    if os.geteuid():
        sys.exit("bench: making namespaces needs root")
    in_vm = "SRPM_IN_VM" in os.environ
    print(f"Linux {platform.release()}{' in the VM' * in_vm}, {os.cpu_count()} CPUs", flush=True)
    names = args.names or list(everything)
    for name in names:
        if in_vm or name in NATIVE:
            print(f"\n{name}", flush=True)
            everything[name]()
    if not in_vm and (rest := [name for name in names if name in EMULATED]):
        print(flush=True)
        sys.exit(
            subprocess.call(
                [
                    ROOT / "tools/vm/run",
                    "-k",
                    args.kernel,
                    sys.executable,
                    "-B",
                    "-m",
                    "bench",
                    *rest,
                ]
            )
        )


main()
