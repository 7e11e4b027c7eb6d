# The daemon:  docker build -t fairobd .
# The demo:    docker build -t fairobd-demo --target demo .

FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY service service
COPY simulator simulator
RUN python -m venv /opt/fairobd \
    && /opt/fairobd/bin/pip install --no-cache-dir -c constraints.txt ".[postgres,kubernetes]"

FROM build AS build-demo
RUN /opt/fairobd/bin/pip install --no-cache-dir -c constraints.txt ".[demo]"

FROM python:3.11-slim AS runtime
RUN useradd --uid 10001 --no-create-home fairobd && install -d -o fairobd /var/lib/fairobd
ENV PATH=/opt/fairobd/bin:$PATH PYTHONUNBUFFERED=1
# The environment wins over the file, so set FAIROBD_STORE__URL to use PostgreSQL.
ENV FAIROBD_HTTP__LISTEN=0.0.0.0:9464 FAIROBD_STORE__URL=sqlite:////var/lib/fairobd/fairobd.db
USER 10001
WORKDIR /etc/fairobd
EXPOSE 9464
HEALTHCHECK --start-period=20s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:9464', timeout=5); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["fairobd"]

FROM runtime AS demo
COPY --from=build-demo /opt/fairobd /opt/fairobd
CMD ["demo", "--pace", "1", "--listen", "0.0.0.0:9464"]

FROM runtime AS daemon
COPY --from=build /opt/fairobd /opt/fairobd
VOLUME /var/lib/fairobd
CMD ["serve", "--config", "/etc/fairobd/fairobd.toml"]
