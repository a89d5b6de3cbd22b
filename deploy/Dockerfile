# docker build -f deploy/Dockerfile -t compexp:local .
FROM python:3.11-slim

COPY pyproject.toml README.md LICENSE /opt/compexp/
COPY compexp_dist /opt/compexp/compexp_dist
RUN pip install --no-cache-dir "/opt/compexp[s3]"

RUN useradd --create-home --uid 10001 compexp
USER 10001
WORKDIR /home/compexp
CMD ["compexp", "--help"]
