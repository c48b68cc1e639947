# `make demo`: design a filter for the Nile's yearly flow, run it, and draw the result.
set -eu
mkdir -p build

show() {
    printf '\n$ %s\n' "$*"
    "$@"
}

kalman --version
show kalman design schedules/nile.toml -o build/nile.h5
show kalman inspect build/nile.h5 | awk 'NR > 1 && !NF { exit } 1' # only the summary
show kalman run build/nile.h5 schedules/nile.csv --time year --time-step 1 --forecast 2 \
    --plot build/nile.png -o build/levels.csv
echo
{ head -n 1 build/levels.csv; tail -n 4 build/levels.csv; } |
    awk -F, '{ for (i = 1; i <= NF; i++) printf($i ~ /\./ ? "%11.2f" : "%11s", $i); print "" }'
cat <<END

The picture is in build/nile.png. To go on:
  source ${VENV:-.venv}/bin/activate
  kalman inspect build/nile.h5         # look at the gains
  kalman init tracker > tracker.toml   # start a model of your own
docs/walkthrough.md takes a CSV file all the way to a C program.
END
