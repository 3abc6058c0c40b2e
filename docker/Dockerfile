# Targets: controller; a lab for each value of --switch: ovs, linux, bmv2, mixed and all; and ptf.
#
# Docker's older builder runs every stage above its target, so those that need p4lang's image,
# which is large and for amd64 only, come last.

ARG GO_IMAGE=golang:1.26-bookworm
ARG DEBIAN_IMAGE=debian:bookworm-slim
ARG BMV2_IMAGE=p4lang/behavioral-model:latest


FROM ${GO_IMAGE} AS build
COPY . /src
# go.mod may ask for a later Go than the image has. One step, so that no layer keeps the caches.
RUN CGO_ENABLED=0 GOTOOLCHAIN=auto \
        go build -C /src -trimpath -ldflags="-s -w" -o /yesno-controller ./cmd/yesno-controller \
    && rm -rf "$(go env GOCACHE)" "$(go env GOMODCACHE)"


FROM ${DEBIAN_IMAGE} AS tools
COPY docker/install-lab-tools /tmp/
RUN sh /tmp/install-lab-tools
# All that the controller's image needs beside the binary: the OVS driver runs ovs-ofctl.
RUN mkdir -p /controller/var/lib/yesno /controller/tmp \
    && chown 65532:65532 /controller/var/lib/yesno /controller/tmp \
    && cp -L --parents /usr/bin/ovs-ofctl $(ldd /usr/bin/ovs-ofctl | grep -o '/[^ ]*') /controller


FROM scratch AS controller
COPY --from=tools /controller /
COPY --from=build /yesno-controller /usr/bin/
USER 65532:65532
WORKDIR /var/lib/yesno
ENTRYPOINT ["yesno-controller"]


FROM tools AS ovs
COPY --from=build /yesno-controller /usr/local/bin/
COPY mininet /opt/yesno/mininet
CMD ["lab", "--switch", "ovs"]


# This lab runs no Open vSwitch. It shares the layer that the controller's ovs-ofctl comes from.
FROM ovs AS linux
CMD ["lab", "--switch", "linux"]


# Where p4lang's image cannot run, stop with advice rather than with "exec format error".
FROM ${DEBIAN_IMAGE} AS bmv2-check
ARG BMV2_IMAGE
COPY docker/check-bmv2-image /tmp/
RUN sh /tmp/check-bmv2-image "$BMV2_IMAGE"


FROM ${BMV2_IMAGE} AS bmv2
# BuildKit runs a stage only if something is copied from it.
COPY --from=bmv2-check /tmp/check-bmv2-image /tmp/
COPY docker/install-lab-tools /tmp/
RUN sh /tmp/install-lab-tools
# Ubuntu 20.04 packages Mininet for Python 2 only. Debian's is plain Python 3, and serves on all.
COPY --from=tools /usr/lib/python3/dist-packages/mininet /opt/yesno/python/mininet
ENV PYTHONPATH=/opt/yesno/python
COPY --from=build /yesno-controller /usr/local/bin/
COPY mininet /opt/yesno/mininet
CMD ["lab", "--switch", "bmv2"]


FROM bmv2 AS mixed
CMD ["lab", "--switch", "mixed"]


FROM bmv2 AS all
CMD ["lab", "--switch", "all"]


FROM bmv2 AS ptf
# p4lang's images on Ubuntu 20.04 have PTF and Scapy, and those on 24.04 may not.
RUN ptf --version && python3 -c "import scapy.contrib.nsh" || { \
        apt-get update \
        && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
            python3-pip python3-scapy python3-six \
        && { command -v ptf || PIP_BREAK_SYSTEM_PACKAGES=1 pip3 install --no-deps ptf; }; }
COPY p4/ptf /opt/yesno/p4/ptf
ENTRYPOINT ["/opt/yesno/p4/ptf/run"]
