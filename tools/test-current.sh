#!/usr/bin/env bash
# What `make test-current` runs inside the private root: the tests, then R CMD check of the tarball.
set -euo pipefail

export DEBIAN_FRONTEND=noninteractive
apt-get update -qq
apt-get full-upgrade -y -qq >/dev/null
tools/setup.sh check

R --version | sed -n 1p
rustc --version
make install
R_LIBS=$PWD/out/library Rscript tools/test.R
R_LIBS=$PWD/out/library Rscript tools/readme.R out/README-curves.png
make check
