"""The asyncio daemons that drive the state machines. Internal: use `bdlt`."""
