"""`bdlt inspect`: the messages in a packet capture, as text."""
