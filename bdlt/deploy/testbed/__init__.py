"""The playbook's two steps on the control machine: `python -m bdlt.deploy.testbed plan|gather`.

Both read their request as JSON from standard input. Files travel in archives with fixed names,
so neither a user's file name nor the key passes through Ansible, which expands and logs text.
"""
