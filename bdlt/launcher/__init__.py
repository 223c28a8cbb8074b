"""A whole network on this host, each node in a process of its own."""
