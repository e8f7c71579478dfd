#!/usr/bin/env bash
# Install the last commit as users do, from a wheel and from a git URL, and recognise a clip outside the checkout with
# nothing cached and the package read-only. PYTHON chooses the interpreter.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
cd "$work"
cp "$checkout/tests/clips/light.flac" "a clip.flac"
unset PYTHONPATH
export XDG_CACHE_HOME=$work/cache
"${PYTHON:-python3}" -m venv venv
pip=(venv/bin/python -m pip --quiet --disable-pip-version-check)

# Root writes to a read-only folder unless it gives up that right.
as_user=(env)
[ "$(id -u)" != 0 ] || as_user=(setpriv --bounding-set=-dac_override)

recognise() {
    package=$(venv/bin/python -c 'import wfst_hybrid; print(wfst_hybrid.__path__[0])')
    chmod -R a-w "$package"
    heard=$("${as_user[@]}" venv/bin/wfst-hybrid transcribe "a clip.flac" --grammar lights)
    chmod -R u+w "$package"
    echo "$(venv/bin/python --version), from $1: $heard"
    [ "$heard" = "a_clip turn on the kitchen light" ]
    [ -z "$(find "$package" -name '*.nbi')" ]
}

"${pip[@]}" install --no-compile "git+file://$checkout"
recognise "a git URL"

git clone --quiet "$checkout" clone
"${pip[@]}" wheel --no-deps ./clone
"${pip[@]}" install --no-deps --force-reinstall ./*.whl
recognise "a wheel of $(du -m ./*.whl | cut -f1) MB"

"${pip[@]}" uninstall --yes pynini
"${pip[@]}" install kaldifst
rm -r "$XDG_CACHE_HOME/wfst-hybrid/graphs"
recognise "the wheel, with kaldifst in place of pynini"
