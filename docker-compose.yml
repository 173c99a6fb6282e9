# docker compose up --build --scale worker=2
x-boulevard: &boulevard
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 10s
  depends_on:
    postgres:
      condition: service_healthy

x-database: &database
  BOULEVARD_DATABASE_URL: postgresql://boulevard:${POSTGRES_PASSWORD:-boulevard}@postgres:5432/boulevard

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: boulevard
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-boulevard}
      POSTGRES_DB: boulevard
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image first runs a private server on its socket to set itself up.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "boulevard"]
      interval: 2s
      timeout: 3s
      retries: 30

  api:
    <<: *boulevard
    command: ["boulevard", "serve", "--host", "0.0.0.0", "--no-worker"]
    environment:
      <<: *database
      BOULEVARD_API_KEYS: ${BOULEVARD_API_KEYS:-}
      BOULEVARD_PREDICT_API_KEYS: ${BOULEVARD_PREDICT_API_KEYS:-}
      # Safe only while the port below is on loopback. Set keys before you publish it further.
      BOULEVARD_ALLOW_UNAUTHENTICATED: "true"
      BOULEVARD_ALLOWED_HOSTS: api
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import httpx; httpx.get("http://127.0.0.1:8000/health/ready", trust_env=False).raise_for_status()
      interval: 10s
      timeout: 8s
      start_period: 3m

  worker:
    <<: *boulevard
    command: ["boulevard", "worker", "--health-file", "heartbeat"]
    environment: *database
    healthcheck:
      test: ["CMD-SHELL", "find heartbeat -mmin -1 | grep -q ."]
      interval: 10s
      timeout: 3s
      start_period: 3m

volumes:
  database:
