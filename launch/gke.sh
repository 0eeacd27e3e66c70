#!/usr/bin/env bash
# Builds launch/Dockerfile, pushes it, and starts a workload on a GKE cluster that XPK made.
#
#   launch/gke.sh --name NAME --cluster CLUSTER --image IMAGE --workdir gs://BUCKET/RUN [OPTIONS] [--dry-run] ARGS...
#
#   --image        where to push the image, in a registry that the cluster can read. Its tag gets a hash of its content
#   --accelerator  default v5litepod-16
#   --slices       how many of those; default 1
#   --restarts     how often a failed or preempted run starts again; default 10
#   --grace        the seconds that a preempted run has to save in; default 300
#   --tfds         the bucket of prepared TFDS data
#   --zone, --project  default: gcloud's own
#
# ARGS are the --config flags of `sic train`; give at least the preset and data.train.
set -eo pipefail
# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/arguments.sh"

opt_name='' opt_cluster='' opt_image='' opt_workdir='' opt_tfds='' opt_zone='' opt_project=''
opt_accelerator=v5litepod-16 opt_slices=1 opt_restarts=10 opt_grace=300
parse "$@"
require_config_flags
require name cluster image workdir
[[ $opt_workdir == gs://* ]] || fail "--workdir must be a gs:// path, which every worker can reach"
opt_accelerator=${opt_accelerator/#v5e-/v5litepod-}
require_count --slices "$opt_slices"
require_whole --restarts "$opt_restarts"
require_count --grace "$opt_grace"
[[ $opt_name =~ ^[a-z]([-a-z0-9]{0,38}[a-z0-9])?$ ]] || fail "--name must be up to 40 lower-case letters, digits and hyphens"
[[ $opt_image != *@* ]] || fail "--image names where to push, so it cannot have a digest"
# XPK puts these into its own shell commands and manifests without quoting them.
for value in "$opt_name" "$opt_cluster" "$opt_image" "$opt_zone" "$opt_project" "$opt_accelerator"; do
  [[ $value =~ ^([A-Za-z0-9][A-Za-z0-9._:/@-]*)?$ ]] || fail "'$value' is not a valid name"
done

# A node that has an image of some name does not fetch it again, so other code must get another name.
content_hash() (
  cd "$root"
  hash=(sha256sum)
  command -v sha256sum >/dev/null || hash=(shasum -a 256)
  find launch/Dockerfile pyproject.toml constraints.txt README.md LICENSE THIRD_PARTY.md configs sic_jax \
    -name __pycache__ -prune -o -type f -exec "${hash[@]}" {} + | LC_ALL=C sort | "${hash[@]}" | cut -c1-16
)
[[ ${opt_image##*/} == *:* ]] && image=$opt_image- || image=$opt_image:
image+=$(content_hash)

# XPK sends SIGTERM to the shell that runs the command, so the trainer takes that shell's place.
command=(exec env)
[[ -z $opt_tfds ]] || command+=("TFDS_DATA_DIR=$opt_tfds")
command+=(sic train --distributed "--workdir=$opt_workdir" "${train_args[@]}")
flags=("--workload=$opt_name" "--cluster=$opt_cluster" "--tpu-type=$opt_accelerator" "--num-slices=$opt_slices"
  "--docker-image=$image" "--max-restarts=$opt_restarts" "--termination-grace-period-seconds=$opt_grace")
# By itself XPK restarts only on 42 and 127 to 255. A failed bucket ends a process with 1, and so does a lost host.
flags+=(--restart-on-exit-codes=1)
[[ -z $opt_zone ]] || flags+=("--zone=$opt_zone")
[[ -z $opt_project ]] || flags+=("--project=$opt_project")

run docker build --platform=linux/amd64 "--file=$root/launch/Dockerfile" "--tag=$image" "$root"
run docker push "$image"
run xpk workload create "${flags[@]}" "--command=$(quote "${command[@]}")"
