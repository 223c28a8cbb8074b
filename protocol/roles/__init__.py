"""One state machine for each role: given datagrams and the time, it hands back datagrams."""
