#!/usr/bin/env bash
# A batch as a Slurm job array. Submit it from a folder that every node sees:
#
#   sbatch --array=1-8 examples/slurm.sh optimal guided_grasp --sweep lambda=0,1,5,10 --out exp
#
# Each task runs its share of the jobs into the same folder. Submitting again finishes whatever is left.
#SBATCH --job-name=graspfolio
#SBATCH --cpus-per-task=1
set -euo pipefail

step=${SLURM_ARRAY_TASK_STEP:-1}
last=${SLURM_ARRAY_TASK_MAX:-$SLURM_ARRAY_TASK_ID}
shard=$(((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN) / step + 1))
# A task knows only its own number, so it cannot tell its place in a list with holes, such as 1,2,4.
if (((last - SLURM_ARRAY_TASK_MIN) / step >= SLURM_ARRAY_TASK_COUNT)); then
    echo "error: the array's task numbers are not evenly spaced, so some jobs would never run; use --array=1-$SLURM_ARRAY_TASK_COUNT" >&2
    exit 2
fi
exec graspfolio batch "$@" --shard "$shard/$SLURM_ARRAY_TASK_COUNT" --threads "${SLURM_CPUS_PER_TASK:-1}"
