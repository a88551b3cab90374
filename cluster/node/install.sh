#!/usr/bin/env bash
# Builds a node's Python environment from the requirements and the wheel beside this file.
# Usage: bash install.sh FOLDER [MORE_PACKAGES...]
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
venv=${1:?name a folder for the environment}
shift

# uv fetches the right Python where the machine has another.
if ! uv=$(command -v uv); then
    tools=$(mktemp -d)
    trap 'rm -rf "$tools"' EXIT
    python3 -m venv "$tools"
    "$tools/bin/pip" install --quiet uv
    uv=$tools/bin/uv
fi

# uv lacks a few patch releases. All nodes then fall back alike, which is what Ray needs.
"$uv" venv --allow-existing --python 3.11.7 "$venv" ||
    "$uv" venv --allow-existing --python 3.11 "$venv"
venv=$(cd "$venv" && pwd)
cd "$here"
"$uv" pip install --python "$venv" --compile-bytecode --reinstall-package jtbf \
    -r requirements.txt ./jtbf-1.2.0-py3-none-any.whl "$@"
