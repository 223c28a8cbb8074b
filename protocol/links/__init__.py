"""What the proxy and the simulator do to packets on a link."""
