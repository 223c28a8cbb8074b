"""Running a scenario in containers, or on several machines. See docs/deployment.md."""
