#!/usr/bin/env bash
# A batch as a Slurm job array. Submit it from a folder that every node sees:
#
#   sbatch --array=1-8 examples/slurm.sh optimal guided_grasp --sweep lambda=0,1,5,10 --out exp
#
# Each task runs its share of the jobs into the same folder. Submitting again finishes whatever is left.
#SBATCH --job-name=graspfolio
#SBATCH --cpus-per-task=1
set -euo pipefail

shard=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))
exec graspfolio batch "$@" --shard "$shard/$SLURM_ARRAY_TASK_COUNT" --threads "${SLURM_CPUS_PER_TASK:-1}"
