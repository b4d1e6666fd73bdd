# The demo:      docker compose --profile demo up demo
# Your network:  edit deploy/config, put the secrets in .env, then: docker compose up -d
name: groundshift

x-image: &image
  build:
    context: .
    dockerfile: deploy/Dockerfile
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]

x-role: &role
  <<: *image
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    - GROUNDSHIFT_ADMIN_TOKEN
    - GROUNDSHIFT_READ_TOKEN
    - NTRIP_PASSWORD
    - REDIS_PASSWORD
  volumes:
    - ./deploy/config:/etc/groundshift:ro
    - data:/var/lib/groundshift
  depends_on:
    redis:
      condition: service_healthy
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import urllib.request as web; web.urlopen("http://127.0.0.1:8000/readyz", timeout=4)
    interval: 15s
    timeout: 5s
    start_period: 30s

services:
  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    # Without eviction, a full Redis refuses new samples and the workers hold them.
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:-}
      - --maxmemory
      - 2gb
      - --maxmemory-policy
      - noeviction
      - --save
      - "300 1"
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:-}
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  worker:
    <<: *role
    command: [serve, /etc/groundshift/groundshift.toml, --role, worker, --probe-port, "8000"]
    deploy:
      replicas: 2

  analyst:
    <<: *role
    command: [serve, /etc/groundshift/groundshift.toml, --role, analyst, --probe-port, "8000"]
    deploy:
      replicas: 2 # one is active, the other stands by

  api:
    <<: *role
    command: [serve, /etc/groundshift/groundshift.toml, --role, api]
    ports:
      - 127.0.0.1:8000:8000

  demo:
    <<: *image
    profiles: [demo]
    command: [demo, --host, 0.0.0.0, --port, "8001"]
    ports:
      - 127.0.0.1:8001:8001

volumes:
  data:
  redis:
