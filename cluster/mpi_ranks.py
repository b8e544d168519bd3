"""For your own scripts: mpirun python mpi_ranks.py FOLDER, where FOLDER holds the job's key."""

import sys

from pbigamp_dist.batch import node

node.run("mpi", sys.argv[1], [])
