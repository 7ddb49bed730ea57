#!/usr/bin/env bash
# Tune a model. A generation has 15 evaluations, so more than 15 cores gain nothing.
#   sbatch cluster/train.sbatch SCENE SAMPLES -o MODEL --method probashed
# Submit from the checkout, or set SCENESEGS_CLUSTER to this folder. See docs/clusters.md for sizing.
#SBATCH --job-name=scenesegs-train
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=01:00:00
set -euo pipefail

exec python "${SCENESEGS_CLUSTER:-cluster}/run_on_slurm.py" -- train "$@"
