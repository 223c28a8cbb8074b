"""Scenario files: reading them, checking them, and turning them into what the protocol takes."""
