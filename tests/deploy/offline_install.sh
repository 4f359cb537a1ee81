#!/usr/bin/env bash
# Builds the Linux bundle, installs it with no index by its own INSTALL.txt, and runs the demo from it.
# Building needs a package index, so pytest does not run this. Usage: bash offline_install.sh [PYTHON]
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
python=$("${1:-python3}" -c 'import sys; print(sys.executable)')
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

"$python" "$checkout/deploy/bundle.py" linux "$scratch/bundle"
cd "$scratch/bundle"
# No setting of this machine may lend pip another source.
for name in $(compgen -e PIP_); do unset "$name"; done
export PIP_CONFIG_FILE=/dev/null
sed -n -e "s|/opt/flowsoft|$scratch/env|" -e "s|^ *python3[.0-9]* |    $python |" -e 's|^    ||p' INSTALL.txt | bash -e | tail -1
"$scratch/env/bin/python" -m pip check
"$scratch/env/bin/flowsoft" demo --duration 4 --web 127.0.0.1:0 --server-url opc.tcp://127.0.0.1:0 | grep "http://"
