# Written by `bdlt compose`. `docker-compose up` leaves the files and result.json in ./out.

# Naming a propagation, even the default, makes Compose 2 and later take any path as it is.
x-input: &input {type: bind, read_only: true, bind: {propagation: rprivate}}

x-scenario: &scenario {<<: *input, source: ./examples/compose/scenario.toml, target: /scenario.toml}

x-node: &node
  image: ${BDLT_IMAGE:-bdlt}
  pull_policy: never
  # It starts as root only to hand ./out to the scenario file's owner, and then drops root.
  user: root
  entrypoint: [python, -I, -m, bdlt.deploy.container]
  security_opt: ["no-new-privileges:true"]
  depends_on: [proxy]

services:
  north:
    <<: *node
    command: [source, /scenario.toml, --out=/out, --name=north]
    volumes: [*scenario, "key:/key", "./out/nodes:/out/nodes",
      {<<: *input, source: ./examples/compose/north.csv, target: /input/north.csv}]

  east:
    <<: *node
    command: [source, /scenario.toml, --out=/out, --name=east]
    volumes: [*scenario, "key:/key", "./out/nodes:/out/nodes",
      {<<: *input, source: ./examples/compose/east.csv, target: /input/east.csv}]

  south:
    <<: *node
    command: [source, /scenario.toml, --out=/out, --name=south]
    volumes: [*scenario, "key:/key", "./out/nodes:/out/nodes",
      {<<: *input, source: ./examples/compose/south.csv, target: /input/south.csv}]

  west:
    <<: *node
    command: [source, /scenario.toml, --out=/out, --name=west]
    volumes: [*scenario, "key:/key", "./out/nodes:/out/nodes",
      {<<: *input, source: ./examples/compose/west.csv, target: /input/west.csv}]

  r1:
    <<: *node
    command: [relay, /scenario.toml, --out=/out, --name=r1]
    volumes: [*scenario, "key:/key", "./out/nodes:/out/nodes"]

  r2:
    <<: *node
    command: [relay, /scenario.toml, --out=/out, --name=r2]
    volumes: [*scenario, "key:/key", "./out/nodes:/out/nodes"]

  destination:
    <<: *node
    command: [destination, /scenario.toml, --out=/out]
    volumes: [*scenario, "key:/key", "./out:/out"]

  proxy:
    <<: *node
    command: [proxy, /scenario.toml, --out=/out]
    volumes: [*scenario, "key:/key", "./out:/out"]
    depends_on: []
    pull_policy: build
    build:
      context: "."
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${BDLT_BASE_IMAGE:-python:3.11-slim}

networks:
  default: {internal: true}

volumes:
  key: {}
