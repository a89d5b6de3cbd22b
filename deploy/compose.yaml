# docker compose -f deploy/compose.yaml up --build --scale worker=4
# compexp run JOB --scheduler tcp://127.0.0.1:8786
services:
  scheduler:
    image: compexp:local
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [dask, scheduler, --no-dashboard]
    ports: ["127.0.0.1:8786:8786"]
    cap_drop: [ALL]
  worker:
    image: compexp:local
    pull_policy: never
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    restart: unless-stopped
    cap_drop: [ALL]
