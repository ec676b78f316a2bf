#!/usr/bin/env bash
# R CMD check --as-cran on the tarball from `make dist`. A warning fails it, as an error does.
set -euo pipefail

rm -rf out/check
mkdir -p out/check/repository/{src/contrib,web/packages}
cd out/check

# The check stays offline: it gets an empty package repository, and skips its remote look-ups.
touch repository/src/contrib/PACKAGES
Rscript -e 'saveRDS(cbind(Package = character(), Maintainer = character()), "repository/web/packages/packages.rds")'
echo "options(repos = c(CRAN = 'file://$PWD/repository'))" >profile.R
export R_PROFILE_USER=$PWD/profile.R _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false

# tools/setup.sh installs every suggested package that the system offers; Debian 12 lacks one.
export _R_CHECK_FORCE_SUGGESTS_=false

# It builds as a user would, from the vendored crates alone and without the real data.
env -u CARGO_TARGET_DIR -u LIMEN_DATA R CMD check --as-cran --no-manual ../dist/limen_*.tar.gz
if grep -E '^Status:.*(WARNING|ERROR)' limen.Rcheck/00check.log; then exit 1; fi
