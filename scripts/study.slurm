#!/usr/bin/env bash
# Runs one shard of a Monte Carlo study in each task of a job array; without an array, completes the study.
#
#   array=$(sbatch --parsable --array=1-20 scripts/study.slurm CONFIG OUT)
#   sbatch --dependency="afterany:${array%%;*}" scripts/study.slurm CONFIG OUT
#
# Number the array from 1. `netgame` must be on the PATH, and OUT on a disk that all nodes share.
#SBATCH --job-name=netgame
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
set -euo pipefail

config=${1:?Give the config file.}
out=${2:?Give the directory of the study.}
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    exec netgame simulate "$config" --out "$out" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
fi
exec netgame simulate "$config" --out "$out"
