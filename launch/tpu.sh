#!/usr/bin/env bash
# Requests a Cloud TPU slice as a queued resource. Every worker installs the project and trains once it is up.
#
#   launch/tpu.sh --name NAME --zone ZONE --package SPEC --workdir gs://BUCKET/RUN [OPTIONS] [--dry-run] ARGS...
#
#   --package      a pip requirement for sic_jax, such as git+URL@COMMIT, or the gs:// path of its wheel
#   --accelerator  default v5litepod-16
#   --slices       how many of those; default 1
#   --runtime      default: the one for the accelerator's generation
#   --restarts     how often a failed run starts again on the same machines; default 10
#   --capacity     on-demand (default), spot or reserved
#   --tfds         the folder or bucket of prepared TFDS data
#   --project      default: gcloud's own
#
# ARGS are the --config flags of `sic train`; give at least the preset and data.train. Workers log to `journalctl -u sic-jax`.
# The slice is billed until you delete it: gcloud compute tpus queued-resources delete NAME --zone ZONE --force
set -eo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/arguments.sh"

opt_name='' opt_zone='' opt_package='' opt_workdir='' opt_tfds='' opt_project=''
opt_accelerator=v5litepod-16 opt_slices=1 opt_runtime='' opt_restarts=10 opt_capacity=on-demand
parse "$@"
require_config_flags
require name zone package workdir
[[ $opt_name =~ ^[a-z][a-z0-9-]*$ ]] || fail "--name may hold only lower-case letters, digits and hyphens"
[[ $opt_workdir == gs://* ]] || fail "--workdir must be a gs:// path, which every worker can reach"
opt_accelerator=${opt_accelerator/#v5e-/v5litepod-}
require_count --slices "$opt_slices"
require_whole --restarts "$opt_restarts"
if [[ -z $opt_runtime ]]; then
  case $opt_accelerator in
    v4-*) opt_runtime=tpu-ubuntu2204-base ;;
    v5litepod-*) opt_runtime=v2-alpha-tpuv5-lite ;;
    v5p-*) opt_runtime=v2-alpha-tpuv5 ;;
    v6e-*) opt_runtime=v2-alpha-tpuv6e ;;
    *) fail "--runtime is required for $opt_accelerator" ;;
  esac
fi

flags=("--zone=$opt_zone" "--accelerator-type=$opt_accelerator" "--runtime-version=$opt_runtime")
if ((opt_slices == 1)); then
  flags+=("--node-id=$opt_name")
else
  flags+=("--node-count=$opt_slices" "--node-prefix=$opt_name")
fi
[[ -z $opt_project ]] || flags+=("--project=$opt_project")
case $opt_capacity in
  spot | reserved) flags+=("--$opt_capacity") ;;
  on-demand) ;;
  *) fail "--capacity must be on-demand, spot or reserved" ;;
esac

startup_script() {
  local package=$opt_package
  printf '%s\n' '#!/bin/bash' 'set -e' 'export HOME=/root' 'mkdir -p /opt/sic' 'cd /opt/sic'
  # One worker that fails to download would leave all the others waiting for it.
  # shellcheck disable=SC2016
  echo 'retry() { for pause in 5 20 60; do "$@" && return; sleep "$pause"; done; "$@"; }'
  if [[ $package == gs://* ]]; then
    quote retry gcloud storage cp "$package" .
    package=/opt/sic/${package##*/}
  fi
  if [[ $package =~ ^sic[-_]jax(\[([^]]*)\])?([ @=\<\>~!].*)?$ ]]; then
    package="sic-jax[${BASH_REMATCH[2]:+${BASH_REMATCH[2]},}tpu,tfds]${BASH_REMATCH[3]}"
  else
    package="sic-jax[tpu,tfds] @ $package"
  fi
  # The image's own Python may be older than 3.11, and the newest may have no wheels of the pinned versions.
  quote retry python3 -m pip install --upgrade --target uv uv
  quote retry uv/bin/uv venv --allow-existing --python 3.12 venv
  printf '%s\n' "cat > constraints.txt <<'END'" "$(<"$root/constraints.txt")" END
  quote retry uv/bin/uv pip install --python venv --constraint constraints.txt "$package"
  # The command goes in a file, because systemd would expand any $ in its arguments.
  echo "cat > train.sh <<'END'"
  # Without this, a JAX that cannot reach the TPU would go on with the CPU.
  echo export JAX_PLATFORMS=tpu,cpu
  [[ -z $opt_tfds ]] || quote export "TFDS_DATA_DIR=$opt_tfds"
  quote exec /opt/sic/venv/bin/sic train --distributed "--workdir=$opt_workdir" "${train_args[@]}"
  echo END
  # As a service, it gets SIGTERM when the machine shuts down, and saves. Services stop in the reverse order of their
  # start, so the network stays up until then. The pause before a restart lets every worker notice a failure.
  local properties=(Wants=network-online.target After=network-online.target TimeoutStopSec=300
    Restart=on-failure RestartSec=120 StartLimitIntervalSec=infinity "StartLimitBurst=$((opt_restarts + 1))"
    LimitMEMLOCK=infinity LimitNOFILE=65536)
  quote systemd-run --unit=sic-jax --setenv=HOME=/root "${properties[@]/#/--property=}" /bin/bash /opt/sic/train.sh
}

script=$(mktemp)
trap 'rm -f "$script"' EXIT
startup_script >"$script"
run gcloud compute tpus queued-resources create "$opt_name" "${flags[@]}" "--metadata-from-file=startup-script=$script"
if $dry_run; then
  echo '# The startup script:'
  cat "$script"
fi
