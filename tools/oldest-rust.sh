#!/usr/bin/env bash
# Installs the oldest Rust that limen supports, and prints its folder: tools/oldest-rust.sh
# It comes from conda-forge if micromamba is at hand, and otherwise from rustup.
set -euo pipefail

project=$(cd "$(dirname "$0")/.." && pwd)
version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$project/src/rust/Cargo.toml")

if command -v micromamba >/dev/null; then
  folder=$project/out/rust-$version
  [ -x "$folder/bin/cargo" ] ||
    micromamba create --quiet --yes --prefix "$folder" --channel conda-forge "rust=$version" >&2
  echo "$folder"
else
  rustup toolchain install --profile minimal --no-self-update "$version" >&2
  rustup run "$version" rustc --print sysroot
fi
