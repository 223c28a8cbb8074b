"""The code and the wire, with no sockets, clock or files. Internal: use `bdlt`."""
