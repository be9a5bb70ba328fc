#!/usr/bin/env bash
# Runs one shard of a Monte Carlo study in each task of a job array; without an array, completes the study.
# With the word `estimate` before CONFIG, it does the same for an estimate's fits.
#
#   array=$(sbatch --parsable --array=1-20 scripts/study.slurm CONFIG OUT)
#   sbatch --dependency="afterany:${array%%;*}" scripts/study.slurm CONFIG OUT
#
# Number the first array from 0 or 1, without gaps. OUT remembers it, so --array=3,7 later repeats those two shards.
# `netgame` must be on the PATH, and OUT on a disk that all nodes share.
#SBATCH --job-name=netgame
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
set -euo pipefail

command=simulate
if (($# == 3)) && [[ $1 == estimate || $1 == simulate ]]; then
    command=$1
    shift
fi
config=${1:?Give the config file.}
out=${2:?Give the directory of the run.}
if [[ $out == "~/"* ]]; then  # As netgame reads it.
    out=~/${out:2}
fi
if [[ -z ${SLURM_ARRAY_TASK_ID:-} ]]; then
    exec netgame "$command" "$config" --out "$out"
fi

# Slurm describes only the array in hand: tasks 3 and 7, submitted again, have a count of 2.
count=$SLURM_ARRAY_TASK_COUNT
low=${SLURM_ARRAY_TASK_MIN:-1}
high=${SLURM_ARRAY_TASK_MAX:-$count}
memory=$out/.netgame-array
first=0 last=-1
if [[ -f $memory && $(<"$memory") =~ ^([01])-([0-9]+)$ ]]; then
    first=${BASH_REMATCH[1]} last=${BASH_REMATCH[2]}
fi
if ((low < first || high > last)); then
    if ((low > 1 || high - low + 1 != count)); then
        echo "error: these tasks, from $low to $high, are not part of an earlier array in $out." \
            "Submit a whole array without a step, as in --array=1-$high; finished replications are kept." >&2
        exit 2
    fi
    first=$low last=$high
    mkdir -p -- "$out"
    echo "$first-$last" >"$memory.$HOSTNAME.$$"
    mv -f -- "$memory.$HOSTNAME.$$" "$memory"
fi
exec netgame "$command" "$config" --out "$out" --shard "$((SLURM_ARRAY_TASK_ID - first + 1))/$((last - first + 1))"
