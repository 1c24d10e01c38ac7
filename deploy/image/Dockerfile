# From the top of the checkout: docker build --file deploy/image/Dockerfile --tag wardflow:0.1.0 .
FROM python:3.11.13-slim-bookworm AS build
COPY . /source
RUN sh /source/deploy/image/build.sh /source /opt/wardflow

FROM python:3.11.13-slim-bookworm
RUN useradd --system --uid 10001 --user-group --home-dir /var/lib/wardflow --create-home wardflow
COPY --from=build /opt/wardflow /opt/wardflow
ENV PATH=/opt/wardflow/bin:$PATH
USER 10001:10001
WORKDIR /var/lib/wardflow
ENTRYPOINT ["/opt/wardflow/bin/start"]
CMD ["--help"]
