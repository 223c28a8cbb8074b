"""One node as a process: started by hand, or by the launcher."""
