#!/usr/bin/env bash
# Builds a base image for deploy/Dockerfile on a machine that cannot pull one: this machine's own
# Debian release with Python, and the wheels that bdlt needs, so that builds on it need no network.
# Packages come from wherever apt and pip are set up to get them. Needs root and mmdebstrap.
#
# Usage: deploy/base-image.sh [TAG [EXTRA_PACKAGE...]]
set -euo pipefail

tag=${1:-bdlt-base}
packages=(python3 python3-venv libstdc++6 "${@:2}")
project=$(dirname "$(realpath "$0")")/../pyproject.toml

fail() {
    echo "error: $1" >&2
    exit 1
}
[[ $EUID == 0 ]] || fail "run this as root"
command -v mmdebstrap >/dev/null || fail "install mmdebstrap first"
docker info >/dev/null || fail "no Docker engine answers"

release=$(. /etc/os-release && echo "$VERSION_CODENAME")
mapfile -t mirrors < <(
    apt-get indextargets --no-release-info --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' \
        'Created-By: Packages' | grep -E " $release(-updates|-security)? main$" | sort -u
)
((${#mirrors[@]})) || fail "apt has no source for $release"

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work" # apt downloads as its own user.
root=$work/root
apt-config dump | grep -E '^Acquire::(https?::|Retries)' >"$work/apt.conf" || true

mmdebstrap --quiet --variant=essential --include="${packages[*]}" --aptopt="$work/apt.conf" \
    --dpkgopt='path-exclude=/usr/share/doc/*' --dpkgopt='path-exclude=/usr/share/man/*' \
    --dpkgopt='path-exclude=/usr/share/locale/*' --dpkgopt=force-unsafe-io \
    "$release" "$root" "${mirrors[@]}"
rm -rf "$root/etc/apt" # A mirror's address may hold a password.

chroot "$root" /usr/bin/python3 -c '
import sys, tomllib
project = tomllib.load(sys.stdin.buffer)
print(*project["build-system"]["requires"], *project["project"]["dependencies"], sep="\n")
' <"$project" >"$work/requirements.txt"
version=$(chroot "$root" /usr/bin/python3 -c 'import platform; print(platform.python_version())')
python3 -m pip download --quiet --only-binary=:all: --python-version "$version" \
    --requirement "$work/requirements.txt" --dest "$root/opt/wheelhouse"
printf '[global]\nno-index = true\nfind-links = /opt/wheelhouse\n' >"$root/etc/pip.conf"
chmod -R a+rX "$root/opt/wheelhouse" "$root/etc/pip.conf"

tar -C "$root" -c . | docker import --change 'ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin' - "$tag"
echo "Built $tag. Use it with: BDLT_BASE_IMAGE=$tag docker-compose up"
