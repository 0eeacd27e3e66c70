#!/usr/bin/env bash
# Builds launch/Dockerfile, pushes it, and starts a workload on a GKE cluster that XPK made.
#
#   launch/gke.sh --name NAME --cluster CLUSTER --image IMAGE --workdir gs://BUCKET/RUN [OPTIONS] [--dry-run] ARGS...
#
#   --image        where to push the image, in a registry that the cluster can read
#   --accelerator  default v5litepod-16
#   --restarts     how often a failed or preempted run starts again; default 10
#   --tfds         the bucket of prepared TFDS data
#   --zone, --project  default: gcloud's own
#
# ARGS are the --config flags of `sic train`; give at least the preset and data.train.
set -eo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/arguments.sh"

opt_name='' opt_cluster='' opt_image='' opt_workdir='' opt_tfds='' opt_zone='' opt_project=''
opt_accelerator=v5litepod-16 opt_restarts=10
parse "$@"
require_config_flags
require name cluster image workdir
[[ $opt_workdir == gs://* ]] || fail "--workdir must be a gs:// path, which every worker can reach"
[[ $opt_restarts =~ ^[0-9]+$ ]] || fail "--restarts must be a whole number"
# XPK puts these into its own shell commands and manifests without quoting them.
for value in "$opt_name" "$opt_cluster" "$opt_image" "$opt_zone" "$opt_project" "$opt_accelerator"; do
  [[ $value =~ ^([A-Za-z0-9][A-Za-z0-9._:/@-]*)?$ ]] || fail "'$value' is not a valid name"
done

# XPK sends SIGTERM to the shell that runs the command, so the trainer takes that shell's place.
command=(exec env)
[[ -z $opt_tfds ]] || command+=("TFDS_DATA_DIR=$opt_tfds")
command+=(sic train --distributed "--workdir=$opt_workdir" "${train_args[@]}")
flags=("--workload=$opt_name" "--cluster=$opt_cluster" "--tpu-type=$opt_accelerator" --num-slices=1
  "--docker-image=$opt_image" "--max-restarts=$opt_restarts")
[[ -z $opt_zone ]] || flags+=("--zone=$opt_zone")
[[ -z $opt_project ]] || flags+=("--project=$opt_project")

root=$(cd "$(dirname "$0")/.." && pwd)
run docker build --platform=linux/amd64 "--file=$root/launch/Dockerfile" "--tag=$opt_image" "$root"
run docker push "$opt_image"
run xpk workload create "${flags[@]}" "--command=$(quote "${command[@]}")"
