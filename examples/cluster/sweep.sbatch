#!/usr/bin/env bash
#SBATCH --job-name=cachecast --nodes=8 --ntasks-per-node=1 --exclusive --time=2:00:00 --requeue
# One rank a host, which loads the trace once and uses all its cores. After a kill, the job goes on where it was.
set -euo pipefail
srun --mpi=pmix --cpu-bind=none --kill-on-bad-exit \
    cachecast replay "${1:?name a trace}" --size 1M..64G --policy lru,sieve,gdsf \
    --consistency ttl:10m,ttl:1h,alex:0.1,alex:0.2 --resume sweep.kept --csv sweep.csv
