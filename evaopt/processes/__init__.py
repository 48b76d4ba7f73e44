"""Starting and ending the processes that share a run: copies of this one, or the ranks of an MPI launcher."""
