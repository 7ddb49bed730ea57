#!/usr/bin/env bash
# Map one scene. With --work-dir, submitting it again resumes it.
#   sbatch cluster/map.sbatch SCENE -o MAP.tif --model MODEL --work-dir DIR
# Submit from the checkout, or set SCENESEGS_CLUSTER to this folder. See docs/clusters.md for sizing.
#SBATCH --job-name=scenesegs-map
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=01:00:00
set -euo pipefail

exec python "${SCENESEGS_CLUSTER:-cluster}/run_on_slurm.py" -- map "$@"
