#!/usr/bin/env bash
# Segment many scenes with one model. Submitting it again skips those that are done.
#   sbatch cluster/batch.sbatch SCENE... --model MODEL -o DIR
# Submit from the checkout, or set SCENESEGS_CLUSTER to this folder. See docs/clusters.md for sizing.
#SBATCH --job-name=scenesegs-batch
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=04:00:00
set -euo pipefail
export SCENESEGS_WALLTIME=${SCENESEGS_WALLTIME:-04:00:00}
exec python "${SCENESEGS_CLUSTER:-cluster}/run_on_slurm.py" -- batch "$@"
