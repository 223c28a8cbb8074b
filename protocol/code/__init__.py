"""The erasure code: who XORs what, and how the destination undoes it."""
