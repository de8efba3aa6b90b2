# From the top of a clone: docker build --file deploy/Dockerfile --tag swarmfix:local .

FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/swarmfix \
    && /opt/swarmfix/bin/pip install --no-cache-dir "/source[serial,tle]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin swarmfix \
    && install --directory --owner swarmfix --group swarmfix /var/lib/swarmfix
COPY --from=build /opt/swarmfix /opt/swarmfix
ENV PATH=/opt/swarmfix/bin:$PATH
USER 10001:10001
# The image holds no key. Mount one host's bundle here.
WORKDIR /etc/swarmfix
ENTRYPOINT ["swarmfix"]
CMD ["--help"]
