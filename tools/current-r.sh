#!/usr/bin/env bash
# Runs a command under the newest R that Debian offers: tools/current-r.sh <command> [argument ...]
#
# That R lives in a private root of Debian unstable, out/current/root, which is made on first use
# from the mirror that this machine's apt already uses. Inside, the project and the Rust toolchain
# keep their paths, and out/current/out stands in for out/, so the two R versions share no build.
# LIMEN_RUST names the folder of another Rust toolchain to use there.
set -euo pipefail

project=$(cd "$(dirname "$0")/.." && pwd)
root=${LIMEN_CURRENT_ROOT:-$project/out/current/root}
own_out=$project/out/current/out
cargo_home=${CARGO_HOME:-$HOME/.cargo}
rustup_home=${RUSTUP_HOME:-$HOME/.rustup}
as_root=(env)
[ "$(id -u)" = 0 ] || as_root=(sudo env)

make_root() {
  "$project/tools/setup.sh" current
  local mirror
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
  if [ -z "$mirror" ]; then
    echo "apt knows no Debian mirror. This needs Debian, and a run of apt-get update." >&2
    exit 1
  fi
  mkdir -p "$(dirname "$root")"
  # Proxies and the other settings for downloads carry over; nothing is added to them.
  apt-config dump --no-empty Acquire | grep -v "^Acquire::\(IndexTargets\|Changelogs\)" >"$root.apt.conf"
  "${as_root[@]}" rm -rf "$root.partial"
  "${as_root[@]}" mmdebstrap --variant=apt --aptopt="$root.apt.conf" --dpkgopt=force-unsafe-io \
    --include=ca-certificates,locales-all,make,tzdata unstable "$root.partial" "$mirror"
  "${as_root[@]}" mv "$root.partial" "$root"
}

[ -d "$root" ] || make_root
mkdir -p "$own_out"
# The crates are fetched out here, where cargo has the machine's own settings.
PATH=$PATH:$cargo_home/bin cargo fetch --quiet --locked --manifest-path "$project/src/rust/Cargo.toml"

# The mounts belong to a namespace of their own, and vanish with the command.
enter='
  set -e
  root=$1 project=$2 own_out=$3
  shift 3
  bind() { mkdir -p "$root$2" && mount "${3:---bind}" "$1" "$root$2"; }
  for system in /dev /proc /sys; do bind $system $system --rbind; done
  for folder in "$CARGO_HOME" "$RUSTUP_HOME" "${LIMEN_DATA:-}" "$project"; do
    if [ -d "$folder" ]; then bind "$folder" "$folder"; fi
  done
  bind "$own_out" "$project/out"
  if [ -n "${LIMEN_RUST:-}" ]; then bind "$LIMEN_RUST" "$LIMEN_RUST"; fi
  cp --dereference /etc/resolv.conf /etc/hosts "$root/etc/"
  exec chroot "$root" env --chdir="$project" "$@"
'
exec "${as_root[@]}" -u R_LIBS -u CARGO_TARGET_DIR -u MAKEFLAGS -u MAKELEVEL -u TMPDIR \
  CARGO_HOME="$cargo_home" RUSTUP_HOME="$rustup_home" CARGO_NET_OFFLINE=true LANG=C.UTF-8 \
  PATH="${LIMEN_RUST:+$LIMEN_RUST/bin:}$cargo_home/bin:/usr/sbin:/usr/bin" \
  ${LIMEN_DATA:+LIMEN_DATA="$LIMEN_DATA"} ${LIMEN_RUST:+LIMEN_RUST="$LIMEN_RUST"} \
  unshare --mount bash -c "$enter" enter "$root" "$project" "$own_out" "$@"
