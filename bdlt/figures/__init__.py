"""The paper's result figures, recomputed from the scenario files in `scenarios/`."""
