# Install outside the checkout from the sdist, and from a git URL of the last commit, and try each.
. ports/common.sh
outside

"$PYTHON" -m build -q --sdist --outdir "$OUTSIDE" .
VENV=$OUTSIDE/venv
"$PYTHON" -m venv "$VENV"
for source in "$OUTSIDE"/*.tar.gz "git+file://$ROOT"; do
    echo "From $source"
    "$VENV/bin/pip" install -q --no-compile "$source"
    try_command "$VENV"
    "$VENV/bin/pip" uninstall -q -y kalman-gains
done
