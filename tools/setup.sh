#!/usr/bin/env bash
# Installs what a task needs and this machine lacks: tools/setup.sh <task>
# On Debian and Ubuntu it uses apt. Elsewhere it says what is missing.
set -euo pipefail

run=(cli generics ggplot2 mgcv nlme rlang survival tibble utf8 vctrs knitr rmarkdown)
test=("${run[@]}" bit64 callr data.table dplyr emmeans future future.apply haven insight jsonlite
  lme4 lmerTest lubridate mice mvtnorm parameters pillar posterior readr testthat
  tidyr withr zoo car clubSandwich coda lmtest multcomp sandwich)
case "${1:-}" in
  run | current) packages=("${run[@]}") ;;
  test | check | bench) packages=("${test[@]}") ;;
  develop) packages=("${test[@]}" lintr remotes roxygen2) ;;
  site) packages=("${test[@]}" pkgdown) ;;
  *) echo "usage: tools/setup.sh <run|test|check|develop|bench|site|current>" >&2 && exit 2 ;;
esac

has() { command -v "$1" >/dev/null; }

if ! has cargo; then
  echo "cargo is missing. Install Rust with rustup: https://rustup.rs" >&2
  exit 1
fi

missing=()
if has Rscript && has cc; then
  absent=$(Rscript --vanilla -e 'p <- commandArgs(TRUE); cat(p[!nzchar(sapply(p, \(x) system.file(package = x)))])' "${packages[@]}")
else
  missing+=(r-base-dev)
  absent=${packages[*]}
fi
for package in $absent; do missing+=("r-cran-$(tr "[:upper:]" "[:lower:]" <<<"$package")"); done
# Debian 12 does not have marginaleffects, so its tests run only where apt does.
if [ "$1" != run ] && has apt-cache && apt-cache show r-cran-marginaleffects >/dev/null 2>&1; then
  dpkg -s r-cran-marginaleffects >/dev/null 2>&1 || missing+=(r-cran-marginaleffects)
fi
has pandoc || missing+=(pandoc)
if [ "$1" = check ]; then
  has qpdf || missing+=(qpdf)
  has xz || missing+=(xz-utils)
  has checkbashisms || ! has apt-get || missing+=(devscripts)
fi
if [ "$1" = develop ]; then
  cargo fmt --version >/dev/null 2>&1 || rustup component add rustfmt
  cargo clippy --version >/dev/null 2>&1 || rustup component add clippy
fi
if [ "$1" = current ]; then
  has mmdebstrap || missing+=(mmdebstrap)
fi
if [ "$1" = bench ] && has dpkg && ! dpkg -s libopenblas0-pthread >/dev/null 2>&1; then
  missing+=(libopenblas0-pthread)
fi
[ ${#missing[@]} -gt 0 ] || exit 0

if ! has apt-get; then
  echo "Please install these, given by their Debian names (r-cran-x is the R package x):" >&2
  printf '  %s\n' "${missing[@]}" >&2
  exit 1
fi
as_root=(env DEBIAN_FRONTEND=noninteractive)
[ "$(id -u)" = 0 ] || as_root=(sudo "${as_root[@]}")
echo "Installing with apt: ${missing[*]}"
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
