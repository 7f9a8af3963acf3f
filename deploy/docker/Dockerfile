# Picket's image holds one static binary, so building it pulls nothing. From the
# root of the checkout:
#
#   GOOS=linux make build
#   docker build -f deploy/docker/Dockerfile -t picket .
FROM scratch
COPY bin/picket LICENSE /
# A new volume takes its owner from this folder.
COPY --chown=65532:65532 deploy/docker/volume /data
USER 65532:65532
WORKDIR /data
EXPOSE 6379 26379 9121 9355
ENTRYPOINT ["/picket"]
