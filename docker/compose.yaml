name: mtipfrr
services:
  controller:
    build: { context: .., dockerfile: docker/Dockerfile.controller }
    command: ["--http", "0.0.0.0:8653"]
    environment:
      - MTIPFRR_HTTP_TOKEN # The controller does not start without one.
    ports: # Loopback only. Give 6653 another address for switches on other machines.
      - "127.0.0.1:6653:6653"
      - "127.0.0.1:8653:8653"
    init: true
    read_only: true
    cap_drop: [ALL]
    restart: unless-stopped

  # The lab starts a controller of its own, and needs no network.
  lab:
    build: { context: .., dockerfile: docker/Dockerfile.lab }
    profiles: [lab]
    privileged: true
    network_mode: none
    volumes:
      - ../results:/lab/results
