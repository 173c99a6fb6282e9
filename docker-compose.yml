# docker compose up --build --scale worker=2
# Keep keys and settings in a file named .env beside this one; see docs/operations.md.
x-boulevard: &boulevard
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 10s
  depends_on:
    postgres:
      condition: service_healthy

# An empty value leaves a setting at its default.
x-settings: &settings
  BOULEVARD_DATABASE_URL: postgresql://boulevard:${POSTGRES_PASSWORD:-boulevard}@postgres:5432/boulevard
  BOULEVARD_LOG_LEVEL: ${BOULEVARD_LOG_LEVEL:-}
  BOULEVARD_ROOT_PATH: ${BOULEVARD_ROOT_PATH:-}
  BOULEVARD_CACHE_MB: ${BOULEVARD_CACHE_MB:-}
  BOULEVARD_TRAINING_THREADS: ${BOULEVARD_TRAINING_THREADS:-}
  BOULEVARD_TRAINING_NICE: ${BOULEVARD_TRAINING_NICE:-}
  BOULEVARD_WORKER_TIMEOUT_SECONDS: ${BOULEVARD_WORKER_TIMEOUT_SECONDS:-}
  BOULEVARD_CLIENT_TIMEOUT_SECONDS: ${BOULEVARD_CLIENT_TIMEOUT_SECONDS:-}
  BOULEVARD_STALE_SECONDS: ${BOULEVARD_STALE_SECONDS:-}
  BOULEVARD_MAX_UPLOAD_MB: ${BOULEVARD_MAX_UPLOAD_MB:-}
  BOULEVARD_MAX_JSON_MB: ${BOULEVARD_MAX_JSON_MB:-}
  BOULEVARD_MAX_JSON_DEPTH: ${BOULEVARD_MAX_JSON_DEPTH:-}
  BOULEVARD_MAX_ROWS: ${BOULEVARD_MAX_ROWS:-}
  BOULEVARD_MAX_COLUMNS: ${BOULEVARD_MAX_COLUMNS:-}
  BOULEVARD_MAX_CATEGORIES: ${BOULEVARD_MAX_CATEGORIES:-}
  BOULEVARD_MAX_TREES: ${BOULEVARD_MAX_TREES:-}
  BOULEVARD_MAX_TRAINING_WORK: ${BOULEVARD_MAX_TRAINING_WORK:-}
  BOULEVARD_MAX_MODEL_MB: ${BOULEVARD_MAX_MODEL_MB:-}
  BOULEVARD_MAX_QUEUED_JOBS: ${BOULEVARD_MAX_QUEUED_JOBS:-}
  BOULEVARD_MAX_SOLVE_WORK: ${BOULEVARD_MAX_SOLVE_WORK:-}
  BOULEVARD_MAX_ANSWER_ITEMS: ${BOULEVARD_MAX_ANSWER_ITEMS:-}
  BOULEVARD_MAX_ANSWER_MB: ${BOULEVARD_MAX_ANSWER_MB:-}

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
      <<: *settings
      BOULEVARD_API_KEYS: ${BOULEVARD_API_KEYS:-}
      BOULEVARD_PREDICT_API_KEYS: ${BOULEVARD_PREDICT_API_KEYS:-}
      BOULEVARD_FORGET_KEYS: ${BOULEVARD_FORGET_KEYS:-}
      # For a first try, while the port below is on loopback. Once the API has run with keys, it
      # refuses to start without them whatever this says.
      BOULEVARD_ALLOW_UNAUTHENTICATED: "${BOULEVARD_ALLOW_UNAUTHENTICATED:-true}"
      BOULEVARD_ALLOWED_HOSTS: api,${BOULEVARD_ALLOWED_HOSTS:-}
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
    command: ["boulevard", "worker", "--health-file", "/tmp/heartbeat"]
    environment: *settings
    healthcheck:
      test: ["CMD-SHELL", "find /tmp/heartbeat -mmin -1 | grep -q ."]
      interval: 10s
      timeout: 3s
      start_period: 3m

volumes:
  database:
