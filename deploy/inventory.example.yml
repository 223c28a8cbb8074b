# Places the nodes of examples/compose/scenario.toml on three hosts. Put your own hosts here.
all:
  hosts:
    field:
      ansible_host: field.example.org
      bdlt_nodes: [north, east, south, west]
    hilltop:
      ansible_host: 192.0.2.20
      # Without the proxy, the nodes talk directly and the only loss is the network's own.
      bdlt_nodes: [r1, r2, proxy]
    lab:
      ansible_host: lab.example.org
      bdlt_address: 192.0.2.30  # The other nodes reach it here, and not where SSH does.
      bdlt_nodes: [destination]
