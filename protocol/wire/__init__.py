"""Datagrams and the messages inside them. docs/protocol.md is the specification."""
