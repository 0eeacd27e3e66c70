#!/usr/bin/env bash
# Runs one training run as N processes on this machine's CPU, joined over loopback.
#
#   launch/local.sh N [--dry-run] ARGS...
#
# ARGS are as for `python -m sic_jax.main`. Set PYTHON to choose the interpreter.
set -eo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/arguments.sh"

parse "$@"
count=${train_args[0]:-}
require_count N "$count"
python=$(find_python)
port=$("$python" -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])')

pids=()
for ((index = 0; index < count; index++)); do
  command=(env JAX_PLATFORMS=cpu "$python" -m sic_jax.main "--coordinator=127.0.0.1:$port"
    "--num-processes=$count" "--process-id=$index" "${train_args[@]:1}")
  if $dry_run; then
    quote "${command[@]}"
  else
    "${command[@]}" &
    pids+=($!)
  fi
done

# On SIGTERM the processes agree on a step, save, and exit with 143.
trap 'kill -TERM "${pids[@]}" 2>/dev/null || true' TERM INT
# They catch SIGTERM, so only SIGKILL ends those that wait for a process that has failed.
trap 'kill -KILL "${pids[@]}" 2>/dev/null || true' EXIT
status=0
while ((${#pids[@]})); do
  sleep 0.2 || true
  running=()
  for pid in "${pids[@]}"; do
    if kill -0 "$pid" 2>/dev/null; then
      running+=("$pid")
    else
      wait "$pid" || status=$?
      ((status == 0 || status == 143)) || exit "$status"
    fi
  done
  pids=("${running[@]}")
done
exit "$status"
