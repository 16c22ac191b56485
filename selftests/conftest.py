import os
import subprocess

import pytest
from lab.agent import Agent
from lab.netns import Lab
from lab.network import Network

collect_ignore = (
    []
    if os.environ.get("SRPM_VECTORS")
    else ["net/bgp/test_vectors.py", "net/bgp/test_link_state_vectors.py"]
)


def pytest_addoption(parser):
    parser.addoption("--seconds", type=int, help="the length of the soak test and of each fuzzer")
    parser.addoption("--seed", type=int, default=1)
    parser.addoption("--steps", type=int, help="the number of changes in the random tests")


@pytest.fixture
def lab(request):
    if request.node.get_closest_marker("kernel") and not os.path.exists("/proc/sys/net/mpls"):
        subprocess.run(["modprobe", "mpls_router"], check=True)
    with Lab() as lab:
        yield lab


@pytest.fixture
def net(lab):
    return Network(lab)


@pytest.fixture
def box(lab):
    """One namespace with nothing but its loopback."""
    return lab.namespace("box")


@pytest.fixture
def start(lab):
    """Starts agents. Each must still be running at the end, and stop cleanly, without a leak."""
    agents = []

    def start(where, config, name="srpmd", settle=True, **expected):
        agents.append(agent := Agent(getattr(where, "head", where), config, name))
        return agent.start().settle(15, **expected) if settle else agent.start()

    yield start
    statuses = [agent.stop() for agent in agents if agent.process]
    for agent in agents:
        print(agent.log[-6000:])
    assert not any(statuses)
    assert not any("Sanitizer" in agent.log or "runtime error" in agent.log for agent in agents)
