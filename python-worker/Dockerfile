FROM python:3.12-slim AS base
WORKDIR /app

FROM base AS packages
COPY requirements.txt ./
RUN pip install --disable-pip-version-check --target packages -r requirements.txt

FROM base AS worker
ENV PYTHONPATH=/app/packages PYTHONUNBUFFERED=1
COPY --from=packages /app/packages packages
COPY worker.py ./
USER nobody
CMD ["python", "-m", "celery", "-A", "worker", "worker", "--concurrency=2", "--loglevel=INFO"]
