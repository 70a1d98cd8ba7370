#!/bin/sh
# Start a Ray node for decmc: `start.sh head` or `start.sh worker`, then any options of `ray start`.
#   RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH   the cluster's token (required)
#   RAY_ADDRESS                             the head's HOST:PORT (default head:6379)
set -eu

role=${1:-}
case $role in
    head | worker) shift ;;
    *) echo "usage: start.sh head|worker [options of ray start]" >&2; exit 2 ;;
esac
if [ -z "${RAY_AUTH_TOKEN:-}" ] && [ ! -s "${RAY_AUTH_TOKEN_PATH:-}" ]; then
    echo "start.sh: the cluster needs a token; set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH" >&2
    exit 2
fi
address=${RAY_ADDRESS:-head:6379}
unset RAY_ADDRESS

# Without this file a head asks the cloud metadata addresses who it is, and without the URL it
# tells Ray's makers that reporting is off.
PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local}
XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}
HOME=$(mktemp -d)
echo 'provider: {type: local}' > "$HOME/ray_bootstrap_config.yaml"
export HOME PYTHONUSERBASE XDG_CACHE_HOME
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:1/

if [ "$role" = head ]; then
    exec ray start --block --head --port="${address##*:}" --include-dashboard=false "$@"
fi
exec ray start --block --address="$address" "$@"
