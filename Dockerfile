FROM python:3.11.13-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY service service
COPY simulators simulators
RUN python -m venv /opt/modewatch \
    && /opt/modewatch/bin/pip install --no-cache-dir --disable-pip-version-check -c constraints.txt ".[cluster,iec104,sso,sttp]"

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/modewatch /opt/modewatch
RUN install -d -o 10001 -g 10001 /var/lib/modewatch /var/cache/modewatch
# Inside the container it listens on every interface. Publish the port on loopback, or set a token.
ENV PATH="/opt/modewatch/bin:$PATH" \
    XDG_CACHE_HOME=/var/cache/modewatch \
    NUMBA_CACHE_DIR=/var/cache/modewatch/numba \
    MODEWATCH_STORAGE_FOLDER=/var/lib/modewatch \
    MODEWATCH_HTTP_LISTEN=0.0.0.0:8712
USER 10001:10001
WORKDIR /var/lib/modewatch
RUN python -c "from modewatch.c37118 import decoder; from modewatch.monitor import monitor; decoder.warm_up(); monitor.warm_up()"
# numba reads its cache only from a folder that it can write to, and compiles again on another kind of processor.
VOLUME ["/var/lib/modewatch", "/var/cache/modewatch"]
EXPOSE 8712
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8712); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["modewatch"]
CMD ["run"]
