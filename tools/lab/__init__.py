"""Namespace networks, packets and BGP peers for the demo, the benchmarks and the tests."""
