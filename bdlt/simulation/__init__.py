"""The network without sockets: in virtual time, or for statistics alone in lockstep."""
