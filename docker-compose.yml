# A Mininet lab and its controller. docs/lab.md lists the variables.
# Keep to what both docker-compose 1.29 and Compose v2 accept.

x-build: &build
  context: .
  dockerfile: docker/Dockerfile
  args:
    GO_IMAGE: ${YESNO_GO_IMAGE:-golang:1.26-bookworm}
    DEBIAN_IMAGE: ${YESNO_DEBIAN_IMAGE:-debian:bookworm-slim}
    BMV2_IMAGE: ${YESNO_BMV2_IMAGE:-p4lang/behavioral-model:latest}

# What it takes to make namespaces and interfaces, and to load eBPF programs. Docker's AppArmor
# profile forbids the namespaces' mounts.
x-namespaces: &namespaces
  cap_add: [NET_ADMIN, SYS_ADMIN]
  security_opt: ["apparmor=unconfined"]

x-controller: &controller
  build:
    <<: *build
    target: controller
  volumes:
    - lab:/run/yesno:ro
  # `restart` and `start` may not wait for the lab, and until it has written the config the
  # controller exits.
  restart: on-failure
  # The config is read once. Through this label, `up` replaces the controller with the lab.
  labels:
    yesno.lab: >-
      ${YESNO_SWITCH:-bmv2} ${YESNO_PROFILE:-planned}
      ${YESNO_TOPOLOGY_DIR:-.} ${YESNO_TOPOLOGY:-abilene}
  cap_drop: [ALL]
  environment:
    YESNO_TOKEN: ${YESNO_TOKEN:-}
  depends_on:
    lab:
      condition: service_healthy
  healthcheck:
    test: [CMD, yesno-controller, status]
    interval: 2s
    timeout: 10s
    retries: 5
    start_period: 2m

x-etcd: &etcd
  profiles: [cluster]
  build:
    context: docker
    dockerfile: etcd.Dockerfile
    args:
      DEBIAN_IMAGE: ${YESNO_DEBIAN_IMAGE:-debian:bookworm-slim}
  cap_drop: [ALL]
  environment:
    ETCD_INITIAL_CLUSTER: etcd1=http://etcd1:2380,etcd2=http://etcd2:2380,etcd3=http://etcd3:2380
    ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
    ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
    ETCD_UNSUPPORTED_ARCH: arm64 # etcd 3.4 starts on arm64 only when told to
  healthcheck:
    test: [CMD, etcdctl, endpoint, health]
    interval: 5s
    timeout: 10s
    retries: 5
    start_period: 1m

services:
  lab:
    <<: *namespaces
    build:
      <<: *build
      target: ${YESNO_SWITCH:-bmv2}
    # A tag for each kind, so that changing the kind builds the right image.
    image: ${COMPOSE_PROJECT_NAME:-yesno}-lab:${YESNO_SWITCH:-bmv2}
    # Without this, Compose would first ask Docker Hub for an image of that name. It still builds
    # a missing image. The other services have no `image`, and so no name to ask for.
    pull_policy: never
    command:
      - lab
      - --no-controller
      - --no-prompt
      - --switch=${YESNO_SWITCH:-bmv2}
      - --topology=${YESNO_TOPOLOGY:-abilene}
      - --profile=${YESNO_PROFILE:-planned}
    devices: [/dev/net/tun] # for Linux switches, and OVS's userspace datapath
    user: "0:65532" # the controller's group, which may then use the sockets
    environment:
      YESNO_LAB_DIR: /run/yesno/lab
      YESNO_URL: http://controller:8080 # for `sh yesno-controller ...` at the prompt
      YESNO_TOKEN: ${YESNO_TOKEN:-}
    working_dir: /topologies
    volumes:
      - ${YESNO_TOPOLOGY_DIR:-.}:/topologies:ro
      - lab:/run/yesno
    healthcheck:
      # A lab that was killed leaves its lab.json behind, but no longer holds its lock.
      test: cd /run/yesno/lab && ! flock --nonblock --shared 3 3<yesno-lab.lock && test -e lab.json
      interval: 1s
      start_period: 10m

  controller:
    <<: *controller
    # Only loopback is published, so no token is needed. If YESNO_TOKEN is set, it is required.
    command: >-
      serve --config /run/yesno/lab/controller.json --listen 0.0.0.0:8080 --allow-unauthenticated
      --store ${YESNO_STORE:-yesno.db} --advertise http://controller:8080
    ports: ["127.0.0.1:${YESNO_PORT:-8080}:8080"]

  # docker compose run --rm ptf
  ptf:
    <<: *namespaces
    profiles: [test]
    build:
      <<: *build
      target: ptf
    network_mode: none

  # docker compose --env-file docker/cluster.env up
  # Without that file's YESNO_STORE these two refuse to start, rather than fight the first.
  controller2:
    <<: *controller
    profiles: [cluster]
    command: >-
      serve --config /run/yesno/lab/controller.json --listen 0.0.0.0:8080 --allow-unauthenticated
      --store ${YESNO_STORE:-etcd://} --advertise http://controller2:8080
    ports: ["127.0.0.1:${YESNO_PORT2:-8082}:8080"]

  controller3:
    <<: *controller
    profiles: [cluster]
    command: >-
      serve --config /run/yesno/lab/controller.json --listen 0.0.0.0:8080 --allow-unauthenticated
      --store ${YESNO_STORE:-etcd://} --advertise http://controller3:8080
    ports: ["127.0.0.1:${YESNO_PORT3:-8083}:8080"]

  etcd1:
    <<: *etcd
    command: >-
      --name etcd1
      --advertise-client-urls http://etcd1:2379 --initial-advertise-peer-urls http://etcd1:2380

  etcd2:
    <<: *etcd
    command: >-
      --name etcd2
      --advertise-client-urls http://etcd2:2379 --initial-advertise-peer-urls http://etcd2:2380

  etcd3:
    <<: *etcd
    command: >-
      --name etcd3
      --advertise-client-urls http://etcd3:2379 --initial-advertise-peer-urls http://etcd3:2380

volumes:
  # The controller's config and the switches' sockets. A volume outlasts a restart of the lab,
  # and one in memory is emptied when the last container stops.
  lab:
    driver_opts: {type: tmpfs, device: tmpfs, o: mode=755}
