# A head and any number of workers, on a network with no way in or out. See docs/clusters.md.
name: decmc

x-node: &node
  image: decmc:0.1.0
  init: true
  shm_size: 2gb
  networks: [ray]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    RAY_ADDRESS: head:6379
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN to a long random secret}
  volumes:
    - runs:/runs
    - ${DECMC_DATA:-.}:/data:ro

services:
  head:
    <<: *node
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [start.sh, head, --num-cpus=1]
    healthcheck:
      test: [CMD, ray, health-check, --address, "head:6379"]
      interval: 10s
      retries: 12

  worker:
    <<: *node
    pull_policy: never
    command: [start.sh, worker, "--num-cpus=${DECMC_WORKER_CPUS:-1}"]
    restart: on-failure
    depends_on:
      head:
        condition: service_healthy
    deploy:
      replicas: 2

networks:
  ray:
    internal: true

volumes:
  runs:
