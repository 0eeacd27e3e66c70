#!/usr/bin/env bash
# Submits a training run to Slurm, with one process for each GPU.
#
#   launch/slurm.sh --workdir DIR [OPTIONS] [--dry-run] ARGS...
#
#   --workdir      a folder that every node can reach, or a gs:// path
#   --nodes        default 1
#   --gpus         on each node; default 4
#   --cpus         for each process; default 8
#   --time         default 24:00:00. The run saves and stops five minutes before; submit it again to go on
#   --name, --partition, --account
#
# ARGS are the --config flags of `python -m sic_jax.main`. Run `pip install ".[cuda]"` first, in an environment that
# every node can reach. Set PYTHON to choose its interpreter.
set -eo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/arguments.sh"

opt_workdir='' opt_nodes=1 opt_gpus=4 opt_cpus=8 opt_time=24:00:00 opt_name=sic-jax opt_partition='' opt_account=''
parse "$@"
require_config_flags
require workdir
require_count --nodes "$opt_nodes"
require_count --gpus "$opt_gpus"
require_count --cpus "$opt_cpus"

# JAX gives each task the GPU with its local index, so every task must see all of its node's GPUs.
flags=("--job-name=$opt_name" "--nodes=$opt_nodes" "--ntasks=$((opt_nodes * opt_gpus))" "--ntasks-per-node=$opt_gpus"
  "--gpus-per-node=$opt_gpus" "--cpus-per-task=$opt_cpus" "--time=$opt_time" --signal=TERM@300 --requeue)
# A requeued job keeps its number, and so the name of its log.
flags+=(--open-mode=append)
[[ -z $opt_partition ]] || flags+=("--partition=$opt_partition")
[[ -z $opt_account ]] || flags+=("--account=$opt_account")

# Given on standard input, because `sbatch --wrap` would hand bash's quoting to sh.
# Without JAX_PLATFORMS, a JAX that lacks its plugin would spend the allocation on the CPU.
script="#!/bin/bash
$(quote export "JAX_PLATFORMS=${JAX_PLATFORMS:-cuda,cpu}")
$(quote exec srun --kill-on-bad-exit=1 "--cpus-per-task=$opt_cpus" "$(find_python)" -m sic_jax.main --distributed \
  "--workdir=$opt_workdir" "${train_args[@]}")"
run sbatch "${flags[@]}" <<<"$script"
if $dry_run; then
  printf '%s\n' '# The job script:' "$script"
fi
