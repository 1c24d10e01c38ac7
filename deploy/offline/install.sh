#!/bin/sh
# Installs wardflow from the wheels beside this file, with no network: install.sh [TARGET]
set -eu
here=$(cd "$(dirname "$0")" && pwd)
target=${1:-/opt/wardflow}

(cd "$here" && sha256sum --check --quiet SHA256SUMS)
"${PYTHON:-python3}" -m venv "$target"
"$target/bin/pip" install --quiet --disable-pip-version-check --no-index --no-deps "$here"/wheels/*.whl
"$target/bin/wardflow" compile
echo "Installed $target/bin/wardflow"
